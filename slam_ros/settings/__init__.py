"""Every setting, declared once. Parameters, options and the reference derive from these."""
