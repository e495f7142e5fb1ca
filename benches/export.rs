//! Writes the gallery's workloads to files, for the drivers that `benches/run` builds.
//!
//! Each argument is a path `FOLDER/NAME.bin`, where NAME is a workload's, or `convection-SIDE`
//! for one family of convection-diffusion on a grid of that side. `FOLDER/public/NAME.bin` is the
//! workload on the data folder's `public/NAME.mtx`, plain or gzipped. A file holds, in the machine's
//! byte order and with a scalar as one double or two (its width):
//!
//! - `UKBENCH2`, and as i64: n, families, the matrices' width, the vectors' width, Hermitian or not,
//!   and the entries of the mass matrix, or 0 for the identity;
//! - for each family, as i64: entries, shifts, right-hand sides; as i32: the CSR row starts and
//!   columns; as doubles: the entries, the shifts, and the right-hand sides column by column;
//!   then the mass matrix, if any, as row starts, columns and entries.

use num_complex::Complex64;
use std::env;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use ukrylov::gallery::workloads::{self, Family, Workload};
use ukrylov::gallery::{Csr, Sparse, factored};

fn width(complex: bool) -> usize {
    1 + usize::from(complex)
}

fn write_integers<I: TryFrom<usize> + bytemuck::Pod>(
    out: &mut impl Write,
    integers: impl IntoIterator<Item = usize>,
) -> io::Result<()> {
    integers.into_iter().try_for_each(|integer| {
        let integer = I::try_from(integer)
            .map_err(|_| io::Error::other(format!("{integer} is too large for the format")))?;
        out.write_all(bytemuck::bytes_of(&integer))
    })
}

fn write_csr<T: bytemuck::Pod>(out: &mut impl Write, matrix: &Csr<T>) -> io::Result<()> {
    write_integers::<i32>(out, matrix.proper_indptr().iter().copied())?;
    write_integers::<i32>(out, matrix.indices().iter().map(|&column| column as usize))?;
    out.write_all(bytemuck::cast_slice(matrix.data()))
}

fn write_matrix(out: &mut impl Write, matrix: &Sparse) -> io::Result<()> {
    match matrix {
        Sparse::Real(matrix) => write_csr(out, matrix),
        Sparse::Complex(matrix) => write_csr(out, matrix),
    }
}

fn write_family(out: &mut impl Write, family: &Family, width: usize) -> io::Result<()> {
    let sizes = [family.matrix.entries(), family.shifts.len(), family.nrhs];
    write_integers::<i64>(out, sizes)?;
    write_matrix(out, &family.matrix)?;
    let mut scalars = family.shifts.iter().chain(&family.rhs);
    scalars.try_for_each(|&Complex64 { re, im }| {
        out.write_all(bytemuck::cast_slice(&[re, im][..width]))
    })
}

fn write_workload(out: &mut impl Write, workload: &Workload) -> io::Result<()> {
    let matrix = &workload.families[0].matrix;
    let mass = workload.mass.as_ref();
    if mass.is_some_and(|mass| mass.is_complex() != matrix.is_complex()) {
        return Err(io::Error::other("the format has one width for both matrices"));
    }
    out.write_all(b"UKBENCH2")?;
    let header = [
        matrix.order(),
        workload.families.len(),
        width(matrix.is_complex()),
        width(workload.complex),
        workload.hermitian.into(),
        mass.map_or(0, Sparse::entries),
    ];
    write_integers::<i64>(out, header)?;
    for family in &workload.families {
        write_family(out, family, width(workload.complex))?;
        mass.map_or(Ok(()), |mass| write_matrix(out, mass))?;
    }
    out.flush()
}

fn generate(path: &Path) -> io::Result<Workload> {
    let name = &path.file_stem().unwrap_or_default().to_string_lossy();
    if let Some(Ok(side)) = name.strip_prefix("convection-").map(str::parse) {
        let mut workload = workloads::convection(side);
        workload.families.truncate(1);
        return Ok(workload);
    }
    let data = env::var_os("UKRYLOV_TEST_DATA").map(PathBuf::from);
    let workload = if path.parent().is_some_and(|folder| folder.ends_with("public")) {
        let files = |data: PathBuf| {
            ["mtx", "mtx.gz"].map(|ending| data.join(format!("public/{name}.{ending}")))
        };
        let file = data.into_iter().flat_map(files).find(|file| file.is_file());
        file.map(|file| workloads::public(&file))
    } else {
        factored(name).or_else(|| workloads::workload(name, data.as_deref()))
    };
    workload
        .ok_or_else(|| io::Error::other(format!("{name} needs UKRYLOV_TEST_DATA to name a folder")))
}

fn export(path: &Path) -> io::Result<()> {
    let workload = generate(path)?;
    // An interrupted export must not be mistaken for a finished one.
    let partial = path.with_extension("partial");
    write_workload(&mut BufWriter::new(File::create(&partial)?), &workload)?;
    fs::rename(partial, path)
}

fn main() -> io::Result<()> {
    // A plain `cargo bench` passes flags and filters, which are not for this program.
    let paths = env::args_os().skip(1).map(PathBuf::from);
    paths
        .filter(|path| path.extension().is_some_and(|ending| ending == "bin"))
        .try_for_each(|path| export(&path))
}
