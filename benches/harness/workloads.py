"""The gallery's workloads, as the files that benches/export.rs writes."""

import hashlib
import shutil
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from .environment import BENCHES, ROOT, SCRATCH, data_folder, progress, run

GENERATED = (
    "poisson",
    "poisson-drift",
    "green",
    "lattice-small",
    "lattice-large",
    "convection-large",
    "diffusion-3d",
)
FROM_FILES = (
    "paper-qcd",
    "wilson",
    "qcd-drift",
    "crack",
    "one-source",
    "one-source-normal",
    "sweep",
)
# This stands for public/NAME, for every matrix in the data folder's public/.
PUBLIC = "public"
NAMES = (*FROM_FILES, *GENERATED, PUBLIC)
# In these, every source goes with every shift.
CROSSED_FROM_FILES = ("many-sources", "many-sources-normal")
CROSSED = (*CROSSED_FROM_FILES, "spin-chain", "contour", "response")

# The file's header, and the sizes that open its first family.
HEADER = struct.Struct("=8x9q")


@dataclass(frozen=True)
class Workload:
    path: Path
    n: int
    families: int
    matrix_width: int
    vector_width: int
    hermitian: bool
    # 0 if M is the identity.
    mass_entries: int
    # These three sizes describe the first family.
    entries: int
    nshifts: int
    nrhs: int

    @classmethod
    def open(cls, path: Path) -> "Workload":
        with path.open("rb") as file:
            return cls(path, *HEADER.unpack(file.read(HEADER.size)))

    def open_first_family(self) -> BinaryIO:
        """The file, at the row starts of the first matrix."""
        file = self.path.open("rb")
        file.seek(HEADER.size)
        return file

    @property
    def is_public(self) -> bool:
        return self.path.parent.name == PUBLIC

    @property
    def name(self) -> str:
        return f"{PUBLIC}/{self.path.stem}" if self.is_public else self.path.stem

    @property
    def is_complex(self) -> bool:
        return self.vector_width == 2

    @property
    def shares_rhs(self) -> bool:
        return self.nrhs < self.nshifts

    @property
    def has_real_shifts(self) -> bool:
        if not self.is_complex:
            return True
        with self.path.open("rb") as file:
            file.seek(
                HEADER.size
                + 4 * (self.n + 1)
                + self.entries * (4 + 8 * self.matrix_width)
            )
            return not any(
                imaginary
                for _, imaginary in struct.iter_unpack(
                    "=2d", file.read(16 * self.nshifts)
                )
            )


def _folder() -> Path:
    """The folder is named by a hash of the code that writes the files, so that a change to the code renews them."""
    sources = [BENCHES / "export.rs", *sorted((ROOT / "src" / "gallery").rglob("*.rs"))]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources))
    folder = SCRATCH / "workloads" / digest.hexdigest()[:12]
    if not folder.exists():
        shutil.rmtree(folder.parent, ignore_errors=True)
        (folder / PUBLIC).mkdir(parents=True)
    return folder


def public_names() -> list[str]:
    data = data_folder()
    files = (
        [file.name.removesuffix(".gz") for file in data.glob(f"{PUBLIC}/*")]
        if data
        else []
    )
    return sorted(
        {
            f"{PUBLIC}/{file.removesuffix('.mtx')}"
            for file in files
            if file.endswith(".mtx")
        }
    )


def export(names: Sequence[str]) -> list[Workload]:
    """Returns the named workloads, and skips any whose data files are missing."""
    if data_folder() is None and (
        skipped := [
            name for name in names if name in (*FROM_FILES, *CROSSED_FROM_FILES, PUBLIC)
        ]
    ):
        progress(f"skipping {', '.join(skipped)}: UKRYLOV_TEST_DATA is not set")
        names = [name for name in names if name not in skipped]
    names = [
        each
        for name in names
        for each in (public_names() if name == PUBLIC else [name])
    ]
    folder = _folder()
    paths = [folder / f"{name}.bin" for name in names]
    if missing := [path for path in paths if not path.exists()]:
        progress(f"exporting {', '.join(path.stem for path in missing)}")
        # The test profile, so that the release library is not rebuilt with other features.
        run("cargo", "test", "--quiet", "--bench", "export", "--", *missing)
    return [Workload.open(path) for path in paths]
