# Functions shared by the scripts.

say() {
    echo "slam_ros: $*" >&2
}

fail() {
    say "$@"
    exit 2
}

# Install Debian packages when root; otherwise stop with the command that does.
install_packages() {
    if ((EUID != 0)) || ! command -v apt-get >/dev/null; then
        fail "system packages are missing; on Debian or Ubuntu run: sudo apt-get install $*"
    fi
    say "installing $*"
    apt-get -qq update || say "going on with the package lists already here"
    DEBIAN_FRONTEND=noninteractive \
        apt-get -qq -y -o DPkg::Lock::Timeout=300 --no-install-recommends install "$@"
}
