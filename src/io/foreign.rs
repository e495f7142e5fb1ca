//! Recognises other matrix file formats, so that the error message can say how to convert them.

/// The number of leading bytes that are enough to recognise a format.
pub(super) const SIGNATURE_BYTES: usize = 1024;

/// The class numbers that begin a PETSc binary file.
const PETSC_MATRIX: u32 = 1_211_216;
const PETSC_VECTOR: u32 = 1_211_214;

enum Format {
    Npy,
    Npz,
    Matlab5,
    Matlab73,
    Hdf5,
    HarwellBoeing,
    PetscMatrix,
    PetscVector,
    Archive(&'static str),
}

/// The error message for a file that starts with these bytes, if they belong to a known format.
pub(super) fn error_message(start: &[u8], gzipped: bool) -> Option<String> {
    let format = Format::recognise(start)?;
    let (name, advice) = (format.name(), format.advice());
    let (packing, unpack) = match format {
        _ if !gzipped => ("", ""),
        Format::Archive(_) => (" inside gzip", ""),
        _ => (" inside gzip", "Unpack it with gunzip. "),
    };
    Some(format!("this is {name}{packing}, not a Matrix Market file. {unpack}{advice}"))
}

impl Format {
    fn recognise(start: &[u8]) -> Option<Self> {
        let has = |offset, bytes: &[u8]| start.get(offset..).is_some_and(|s| s.starts_with(bytes));
        // A MAT-file's header ends in its version and a mark of the byte order.
        let is_matlab =
            |version| has(124, &[0, version, b'I', b'M']) || has(124, &[version, 0, b'M', b'I']);
        // PETSc's integers are big-endian, and have 32 or 64 bits.
        let is_petsc =
            |class: u32| has(0, &class.to_be_bytes()) || has(0, &u64::from(class).to_be_bytes());
        let is_zip = has(0, b"PK\x03\x04");
        let signatures = [
            (has(0, b"\x93NUMPY"), Self::Npy),
            (is_zip && start.windows(4).any(|name| name == b".npy"), Self::Npz),
            (is_zip, Self::Archive("a zip archive")),
            (has(0, b"BZh"), Self::Archive("a bzip2 file")),
            (has(0, b"\xfd7zXZ\0"), Self::Archive("an xz file")),
            (has(0, b"\x28\xb5\x2f\xfd"), Self::Archive("a Zstandard file")),
            (has(257, b"ustar"), Self::Archive("a tar archive")),
            (has(0, b"\x89HDF\r\n\x1a\n"), Self::Hdf5),
            (is_petsc(PETSC_MATRIX), Self::PetscMatrix),
            (is_petsc(PETSC_VECTOR), Self::PetscVector),
            (is_matlab(1), Self::Matlab5),
            (is_matlab(2), Self::Matlab73),
            (is_harwell_boeing(start), Self::HarwellBoeing),
        ];
        signatures.into_iter().find_map(|(matches, format)| matches.then_some(format))
    }

    fn name(&self) -> &'static str {
        match self {
            Self::Npy => "a NumPy .npy file",
            Self::Npz => "a NumPy or SciPy .npz file",
            Self::Matlab5 => "a MATLAB .mat file of version 5 to 7",
            Self::Matlab73 => "a MATLAB .mat file of version 7.3",
            Self::Hdf5 => "an HDF5 file",
            Self::HarwellBoeing => "a Harwell-Boeing or Rutherford-Boeing file",
            Self::PetscMatrix => "a PETSc binary matrix",
            Self::PetscVector => "a PETSc binary vector",
            Self::Archive(name) => name,
        }
    }

    fn advice(&self) -> String {
        let python =
            |array: &str| format!("it in Python with `scipy.io.mmwrite('out.mtx', {array})`");
        // mmwrite refuses a vector, which `numpy.c_` turns into a column.
        let dense = |array: &str| python(&format!("numpy.c_[{array}]"));
        let matlab = || python("scipy.io.loadmat(FILE)[NAME]");
        let petsc = "PetscBinaryIO.PetscBinaryIO().readBinaryFile(FILE)[0]";
        let petsc_module = "That module is in $PETSC_DIR/lib/petsc/bin, and its constructor takes \
                            complexscalars=True and indices='64bit' for such builds of PETSc";
        match self {
            Self::Npy => format!("Convert {}", dense("numpy.load(FILE)")),
            Self::Npz => format!(
                "If it holds a sparse matrix, convert {}; for a dense array, write \
                 `numpy.c_[numpy.load(FILE)[NAME]]` instead",
                python("scipy.sparse.load_npz(FILE)")
            ),
            Self::Matlab5 => format!("Convert {}, where NAME is the variable's name", matlab()),
            Self::Matlab73 => format!(
                "Save the variable again in MATLAB with `save(FILE, NAME, '-v7')`, and then \
                 convert {}",
                matlab()
            ),
            Self::Hdf5 => {
                format!("If it holds a dense array, convert {}", dense("h5py.File(FILE)[NAME][()]"))
            }
            Self::HarwellBoeing => format!(
                "If the type on its third line is RUA or RSA, in capitals, convert it in R with \
                 `Matrix::writeMM(Matrix::readHB(FILE), 'out.mtx')`. If it is RUA with no \
                 right-hand side, you can also convert {}. Other types need SuiteSparse's RBio",
                python("scipy.io.hb_read(FILE)")
            ),
            // SciPy rejects big-endian values, and multiplying by 1 converts them to the native byte order.
            Self::PetscMatrix => format!(
                "Convert it in Python with `shape, (i, j, v) = {petsc}; scipy.io.mmwrite('out.mtx', \
                 scipy.sparse.csr_array((1 * v, j, i), shape))`. {petsc_module}"
            ),
            Self::PetscVector => format!("Convert {}. {petsc_module}", dense(petsc)),
            Self::Archive(_) => "Unpack it first, since only gzip is read directly".into(),
        }
    }
}

/// These files have no signature, but their third line starts with a type such as `RUA`, and
/// their fourth with a Fortran format.
fn is_harwell_boeing(start: &[u8]) -> bool {
    let text = String::from_utf8_lossy(start).to_ascii_uppercase();
    let mut lines = text.lines().skip(2).map(str::trim_start);
    let (Some(sizes), Some(formats)) = (lines.next(), lines.next()) else { return false };
    let has_type = matches!(
        sizes.as_bytes(),
        [b'R' | b'C' | b'I' | b'P' | b'Q', b'S' | b'U' | b'H' | b'Z' | b'R', b'A' | b'E', b' ', ..]
    );
    has_type && formats.starts_with('(')
}
