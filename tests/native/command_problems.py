"""Random problems for the command, written in random ways.

Each writer returns the values that its text represents, after any rounding to few digits.
"""

import gzip
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from random import Random

Matrix = list[list[complex]]  # by rows

REAL_FORMS = ["{!r}", "{:.18e}", "{:.17g}", "{:.6E}", "{:.9g}"]
SOLVER_OPTIONS = {
    "method": ["gmres", "fom", "projected_gmres"],
    "preconditioner": ["none", "none", "jacobi", "ilu", "lu"],
    "precision": ["full", "mixed"],
    "cycle_length": ["3", "10"],
    "recycle_dim": ["0", "2"],
    "hermitian": ["off"],
    "verify": ["off"],
    "rtol": ["1d-2", "1e-30"],
    "atol": ["1e-3"],
}


@dataclass
class Family:
    a: Matrix
    mass: Matrix | None
    damping: Matrix | None
    b: Matrix
    left: Matrix | None


@dataclass
class Problem:
    arguments: list[str]
    families: list[Family]
    # For each column of a result, its column of b and its shift.
    systems: list[tuple[int, complex]]
    rtol: float


def write_real(random: Random, value: float) -> tuple[str, float]:
    text = random.choice(REAL_FORMS).format(value)
    return text.replace("e", random.choice("eeEdD")), float(text)


def write_shift(random: Random, shift: complex, in_file: bool) -> tuple[str, complex]:
    real_text, real = write_real(random, shift.real)
    if shift.imag == 0 and random.random() < 0.8:
        return real_text, real
    size, imaginary = write_real(random, abs(shift.imag))
    sign, unit = "-" if shift.imag < 0 else "+", random.choice(["i", "j", "*I", "im"])
    forms = [f"{real_text}{gap}{sign}{gap}{size}{unit}" for gap in ("", " ")]
    forms.append(f"({real_text}{sign}{size}j)")
    if in_file:
        forms += [f"({real_text},{sign}{size})", f"{real_text} {sign}{size}{unit}"]
    return random.choice(forms), complex(real, -imaginary if sign == "-" else imaginary)


def write_shifts(
    random: Random, path: Path, centre: float, is_complex: bool
) -> tuple[str, list[complex]]:
    """Returns the argument of --shifts or --frequencies, and its numbers."""
    in_file = random.random() < 0.5
    items, shifts = [], []

    def draw() -> tuple[str, complex]:
        imaginary = random.uniform(-2, 2) if is_complex else 0
        shift = complex(centre + random.uniform(0.1, 3), imaginary)
        return write_shift(random, shift, in_file)

    for _ in range(random.randint(1, 3)):
        text, first = draw()
        if random.random() < 0.8:
            items.append(text)
            shifts.append(first)
            continue
        (last_text, last), steps = draw(), random.randint(1, 3)
        shares = [step / steps for step in range(steps + 1)]
        if random.random() < 0.5:
            items.append(f"{text}:{last_text}:{steps + 1}")
            shifts += [first + (last - first) * share for share in shares]
        else:
            items.append(f"{text}:{last_text}:{steps + 1}:log")
            shifts += [first * (last / first) ** share for share in shares]
    if in_file:
        line_end = random.choice(["\n", "\r\n", "\r", " \n\n", " # note\n  ", ",\r\n"])
        text = random.choice(["", "\ufeff", "# shifts\n"]) + line_end.join(items)
        path.write_bytes((text + random.choice(["", line_end])).encode())
        return f"@{path.name}", shifts
    separator = random.choice([",", ", ", " ", "\t", "\r\n", ";"])
    frame = random.choice(["{}", "{}", "{} ", " {}\r", "[{}]"])
    return frame.format(separator.join(items)), shifts


def write_value(
    random: Random, field: str, value: complex
) -> tuple[list[str], complex]:
    if field == "pattern":
        return [], 1
    if field == "integer":
        return [str(round(value.real))], round(value.real)
    real_text, real = write_real(random, value.real)
    if field == "real":
        return [real_text], real
    imaginary_text, imaginary = write_real(random, value.imag)
    return [real_text, imaginary_text], complex(real, imaginary)


def write_lines(random: Random, path: Path, lines: Sequence[Sequence[str]]) -> None:
    gap = random.choice([" ", " ", "\t", "   "])
    line_end = random.choice(["\n", "\n", "\r\n", "\r", " \n\n", "\n% note\n"])
    text = line_end.join(map(gap.join, lines)) + random.choice(["", line_end])
    content = text.encode(random.choice(["utf-8"] * 6 + ["utf-8-sig", "utf-16"]))
    path.write_bytes(gzip.compress(content, 1) if random.random() < 0.3 else content)


def write_matrix(
    random: Random,
    path: Path,
    shape: tuple[int, int],
    is_complex: bool,
    diagonal: float = 0,
    spread: float = 1,
) -> Matrix:
    """Entries are up to `spread` in size, plus `diagonal` on the diagonal, if the field allows."""
    rows, columns = shape
    layout = random.choice(["coordinate", "array"])
    fields = ["real"] * 8 + ["integer"] + ["complex"] * 12 * is_complex
    field = random.choice(fields + ["pattern"] * (layout == "coordinate"))
    symmetries = ["general"] * 4 + ["symmetric", "hermitian"] * 2
    symmetries += ["skew-symmetric"] * (field != "pattern")
    symmetry = random.choice(symmetries) if rows == columns else "general"
    lists_upper = layout == "coordinate" and random.random() < 0.3
    density = random.choice([0.3, 0.6, 1])

    positions = [
        (i, j)
        for j in range(columns)
        for i in range(rows)
        if symmetry == "general" or i > j or (i == j and symmetry != "skew-symmetric")
    ]
    if layout == "coordinate":
        positions = [
            (i, j) for i, j in positions if i == j or random.random() < density
        ]
        positions += random.sample(positions, random.randint(0, len(positions) // 4))
        random.shuffle(positions)
        if lists_upper and symmetry != "general":
            positions = [(j, i) for i, j in positions]

    matrix: Matrix = [[0] * columns for _ in range(rows)]
    entries = []
    for i, j in positions:
        value = complex(random.uniform(-1, 1), random.uniform(-1, 1)) * spread
        if i == j:
            value = diagonal + (value.real if symmetry == "hermitian" else value)
        words, value = write_value(random, field, value)
        entries.append([str(i + 1), str(j + 1)] * (layout == "coordinate") + words)
        matrix[i][j] += value
        if i != j and symmetry != "general":
            image = value.conjugate() if symmetry == "hermitian" else value
            matrix[j][i] += -image if symmetry == "skew-symmetric" else image

    banner = ["%%MatrixMarket", "matrix", layout, field, symmetry]
    sizes = [rows, columns] + [len(entries)] * (layout == "coordinate")
    if random.random() < 0.3:
        banner = [word.upper() for word in banner]
    write_lines(random, path, [banner, [*map(str, sizes)], *entries])
    return matrix


def solver_options(random: Random) -> str:
    # Every problem has a budget, since some are singular.
    pairs = [f"max_matvecs={random.choice([4] + [1000] * 15)}"]
    for key, values in SOLVER_OPTIONS.items():
        if random.random() < (0.6 if key == "preconditioner" else 0.1):
            pairs.append(f"{key}={random.choice(values)}")
    return random.choice([" ", ","]).join(random.sample(pairs, len(pairs)))


def interleave(random: Random, groups: list[list[list[str]]]) -> list[str]:
    """Shuffles the flags, but keeps the order within each group."""
    turns = [group for group in groups for _ in group]
    random.shuffle(turns)
    return [word for group in turns for word in group.pop(0)]


def write_problem(seed: int, folder: Path) -> Problem:
    random = Random(seed)
    n, length = random.choice([1, 2, 3, 4, 6, 9, 14]), random.randint(1, 3)
    rtol_text, rtol = write_real(random, 10 ** -random.uniform(3, 13))
    flags = [["--rtol", rtol_text], ["--options", solver_options(random)]]
    flags += [["--output", "x"], ["--quiet"]][: random.randint(1, 2)]

    # Shifts that cancel most of the diagonal expose any rounding to single precision.
    has_mass, is_damped = random.random() < 0.3, random.random() < 0.3
    offset = random.choice([0, 0, 0, 0 if has_mass or is_damped else 1000])
    shifts: list[complex] = []
    if random.random() < (0.5 if is_damped else 0.1):
        argument, frequencies = write_shifts(random, folder / "hertz", -0.1, False)
        omegas = [2 * math.pi * hertz for hertz in frequencies]
        shifts = [1j * omega if is_damped else -omega * omega for omega in omegas]
        flags.append(["--frequencies", argument])
    elif random.random() < 0.9:
        path, is_complex = folder / "shifts", random.random() < 0.4
        argument, shifts = write_shifts(random, path, -offset, is_complex)
        flags.append(["--shifts", argument])
    groups = [[flag] for flag in flags]

    def write_files(
        flag: str, columns: int, diagonal: float = 0, spread: float = 1
    ) -> list[Matrix]:
        """Writes one file for each family, or one for all of them."""
        count = random.choice([1, length]) if flag else length
        names = [f"{flag[2:] or 'a'}{k}.mtx" for k in range(count)]
        groups.append([[flag, name] if flag else [name] for name in names])
        matrices = [
            write_matrix(
                random,
                folder / name,
                (n, columns),
                random.random() < 0.2,
                diagonal,
                spread,
            )
            for name in names
        ]
        return matrices * (length // count)

    kind = random.choice(["--rhs", "--sources", "--project"])
    if kind == "--rhs" and shifts:
        sources = random.choice([1, len(shifts)])
        systems = [(s % sources, shift) for s, shift in enumerate(shifts)]
    else:
        sources = random.randint(1, 3)
        systems = [(j, shift) for j in range(sources) for shift in shifts or [0]]
    absent = [None] * length
    a = write_files("", n, diagonal=offset + 1 + n / 2)
    mass = write_files("--mass", n, diagonal=1, spread=0.5 / n) if has_mass else absent
    strength = 10 ** random.uniform(-3, 1)
    damping = write_files("--damping", n, strength, strength) if is_damped else absent
    size = 10 ** random.uniform(-1, 6)
    b = write_files("--rhs" if kind == "--rhs" else "--sources", sources, spread=size)
    left = write_files(kind, random.randint(1, 2)) if kind == "--project" else absent
    families = [Family(a[k], mass[k], damping[k], b[k], left[k]) for k in range(length)]
    return Problem(interleave(random, groups), families, systems, rtol)
