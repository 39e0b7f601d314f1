"""Occupancy grids as map_server's YAML and image, and the loading of any kind of map."""

import glob
import json
import re
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from slam_ros import text
from slam_ros.compression import plain_name
from slam_ros.errors import SlamError, did_you_mean
from slam_ros.files import Staging, remove
from slam_ros.limits import MAX_GRID_CELLS
from slam_ros.mapping.landmark_files import LINES_FILE, POINTS_FILE, load_landmarks
from slam_ros.mapping.maps import FREE, OCCUPIED, UNKNOWN, GridMap, LandmarkMap, Map
from slam_ros.yaml_text import Entry, read_entries

OCCUPIED_PIXEL, FREE_PIXEL, UNKNOWN_PIXEL = 0, 254, 205
OCCUPIED_THRESH, FREE_THRESH = 0.65, 0.196
"""The unknown grey means an occupancy of 0.19608, so a higher free_thresh would make it free."""
MODES = ("trinary", "scale", "raw")

Pixels = NDArray[np.uint8]


def load_map(path: Path | str) -> Map:
    """Load a grid or a landmark map. Of a run's folder, take the landmarks if it has any."""
    path = Path(path).expanduser()
    if path.is_dir():
        return _load_folder(path)
    if path.suffix.lower() in (".pgm", ".png", ".bmp"):
        raise SlamError(f"{path} is an image; give the map's YAML file, which holds its scale")
    if path.suffix.lower() in (".yaml", ".yml"):
        return load_grid(path)
    landmarks = load_landmarks(path)
    if _is_empty(landmarks):
        raise SlamError(f"{path} holds no landmarks; give another map")
    return landmarks


def save_grid(grid: GridMap, yaml_path: Path | str) -> None:
    """Write map.yaml and map.pgm so that, whenever the save stops, the YAML fits its image.

    Two files cannot be replaced in one step. So the YAML first turns to a copy of the new image
    under a name of its own, and turns back once map.pgm has been replaced.
    """
    yaml_path = Path(yaml_path)
    if yaml_path.suffix.lower() not in (".yaml", ".yml"):
        yaml_path = yaml_path.with_name(yaml_path.name.removesuffix(".pgm") + ".yaml")
    image = yaml_path.with_suffix(".pgm")
    interim = yaml_path.with_suffix(f".saving-{secrets.token_hex(4)}.pgm")
    content = _pgm(grid)
    with Staging() as staging:
        for file in (interim, image):
            staging.write(file, content)
            staging.write(yaml_path, _yaml(grid, file.name))
    for file in yaml_path.parent.glob(f"{glob.escape(yaml_path.stem)}.saving-*.pgm"):
        remove(file)


def load_grid(path: Path | str) -> GridMap:
    """Read a map as map_server does. Partial occupancies become unknown, as they do in AMCL."""
    path = Path(path)
    while True:  # a save may replace the pair between the reading of one file and the other
        header = _read_header(path)
        try:
            cells = _read_cells(path.parent / header.image, header)
        except SlamError:
            if _read_header(path) == header:
                raise
        else:
            if _read_header(path) == header:
                return GridMap(cells, header.resolution, np.array(header.origin))


def _is_empty(landmarks: LandmarkMap) -> bool:
    return not len(landmarks.points) and not len(landmarks.lines)


def _load_folder(folder: Path) -> Map:
    for file in (folder / POINTS_FILE, folder / LINES_FILE):
        if file.is_file() and not _is_empty(landmarks := load_landmarks(file)):
            return landmarks
    if (folder / "map.yaml").is_file():
        return load_grid(folder / "map.yaml")
    pattern = re.compile(r"(?!metadata).*\.ya?ml|.*landmark.*|world\.dat")
    files = sorted(f for f in folder.iterdir() if f.is_file() and pattern.fullmatch(plain_name(f)))
    if len(files) != 1:
        found = ", ".join(file.name for file in files) or "no map"
        raise SlamError(f"{folder} holds {found}; name one map.yaml or landmarks.csv")
    return load_map(files[0])


def _pgm(grid: GridMap) -> bytes:
    pixels = np.full(grid.cells.shape, UNKNOWN_PIXEL, np.uint8)
    pixels[grid.cells == FREE] = FREE_PIXEL
    pixels[grid.cells == OCCUPIED] = OCCUPIED_PIXEL
    height, width = pixels.shape
    return f"P5\n{width} {height}\n255\n".encode() + pixels[::-1].tobytes()


def _yaml(grid: GridMap, image: str) -> bytes:
    name = image if re.fullmatch(r"\w[\w.-]*", image) else json.dumps(image, ensure_ascii=False)
    resolution, x, y, yaw = (
        np.format_float_positional(float(value), trim="0")
        for value in (grid.resolution, *grid.origin)
    )
    return (
        f"image: {name}\nmode: trinary\nresolution: {resolution}\norigin: [{x}, {y}, {yaw}]\n"
        f"negate: 0\noccupied_thresh: {OCCUPIED_THRESH}\nfree_thresh: {FREE_THRESH}\n"
    ).encode(errors="surrogateescape")


@dataclass(frozen=True)
class _Header:
    image: str
    resolution: float
    origin: tuple[float, ...]
    mode: str = "trinary"
    negate: bool = False
    occupied_thresh: float = OCCUPIED_THRESH
    free_thresh: float = FREE_THRESH


def _read_header(path: Path) -> _Header:
    values: dict[str, Any] = {}
    for entry in read_entries(path):
        name = ".".join(entry.keys).strip().lower()
        if name in _PARSERS:
            value = _parse(path, name, entry)
            if values.setdefault(name, value) != value:
                text.refuse(path, entry.line, f"{name} was given another value before")
        elif name[:3] in _PREFIXES and (hint := did_you_mean(name, _PARSERS)):
            raise SlamError(f"{path}, line {entry.line}: unknown key {name!r}{hint}")
    if missing := [name for name in ("image", "resolution", "origin") if name not in values]:
        raise SlamError(f"{path} has no '{missing[0]}'; give a map file as map_server writes it")
    header = _Header(**values)
    if header.free_thresh > header.occupied_thresh:
        raise SlamError(f"{path} has free_thresh above occupied_thresh; swap them")
    return header


def _parse(path: Path, name: str, entry: Entry) -> Any:
    try:
        if not entry.value or (isinstance(entry.value, list) and name != "origin"):
            raise ValueError("one value is needed")
        return _PARSERS[name](entry.value)
    except ValueError as fault:
        raise SlamError(f"{path}, line {entry.line}: {name}: {fault}; correct it") from None


def _number(low: float, high: float) -> Callable[[str], float]:
    def parse(field: str) -> float:
        value = text.number(text.with_decimal_point(field))
        if not low <= value <= high:
            raise ValueError(f"{field} is not between {low:g} and {high:g}")
        return value

    return parse


def _origin(value: str | list[str]) -> tuple[float, ...]:
    whole = value if isinstance(value, str) else ",".join(value)
    fields = whole.split(";") if ";" in whole else whole.replace(",", " ").split()
    if len(fields) != 3:
        raise ValueError(f"{len(fields)} values where x, y and yaw are needed")
    return tuple(_number(-1e8, 1e8)(field.strip()) for field in fields)


def _mode(field: str) -> str:
    if field.lower() not in MODES:
        raise ValueError(f"{text.quoted(field)} is none of {', '.join(MODES)}")
    return field.lower()


def _switch(field: str) -> bool:
    words = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
    return words[field.lower()] if field.lower() in words else text.number(field) != 0


_PARSERS: dict[str, Callable[[Any], Any]] = {
    "image": str,
    "resolution": _number(1e-4, 1e3),
    "origin": _origin,
    "mode": _mode,
    "negate": _switch,
    "occupied_thresh": _number(0, 1),
    "free_thresh": _number(0, 1),
}
_PREFIXES = {name[:3] for name in _PARSERS} - {"mod", "ima"}


def _read_cells(path: Path, header: _Header) -> NDArray[np.int8]:
    """Classify each pixel by the sum of its three colours, through a table of all such sums."""
    sums, alpha = _read_pixels(path)
    shade = np.arange(3 * 255 + 1) / (3 * 255)
    table = np.full(len(shade), UNKNOWN, np.int8)
    if header.mode == "raw":
        percent = np.round(255 * shade)
        table[percent == 0], table[percent == 100] = FREE, OCCUPIED
    else:
        occupancy = shade if header.negate else 1 - shade
        table[occupancy <= header.free_thresh] = FREE
        table[occupancy >= header.occupied_thresh] = OCCUPIED
    cells = np.empty(sums.shape, np.int8)
    for row in range(len(cells)):  # all at once, the indices would take eight bytes a cell
        cells[-1 - row] = table[sums[row]]
    if alpha is not None and header.mode != "raw":
        cells[alpha[::-1] < 255] = UNKNOWN
    return cells


def _read_pixels(path: Path) -> tuple[NDArray[np.uint16], Pixels | None]:
    """Return the sum of each pixel's colours, and its opacity if the image has one."""
    try:
        with _open_image(path) as image:
            if image.width * image.height > MAX_GRID_CELLS:
                raise SlamError(
                    f"{path} has {image.width} x {image.height} cells; the limit is "
                    f"{MAX_GRID_CELLS:,}, so crop it or use a coarser resolution"
                )
            if image.mode.startswith("I"):  # 16 bits
                return (np.asarray(image) // 257 * 3).astype(np.uint16), None
            if image.mode == "L" and "transparency" not in image.info:
                return np.asarray(image) * np.uint16(3), None
            pixels = np.asarray(image.convert("RGBA"))
            return pixels[..., :3].sum(axis=2, dtype=np.uint16), pixels[..., 3]
    except (OSError, ValueError, SyntaxError) as fault:
        cause = getattr(fault, "strerror", None) or "it is damaged or no image"
        raise SlamError(f"cannot read the map's image {path}: {cause}; check 'image'") from None


def _open_image(path: Path) -> Image.Image:
    """Open an image without Pillow's limit on its size, which is lower than ours."""
    limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
    try:
        return Image.open(path, formats=("PPM", "PNG", "BMP", "JPEG", "GIF", "TIFF"))
    finally:
        Image.MAX_IMAGE_PIXELS = limit
