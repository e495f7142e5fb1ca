//! Saving and loading the recycle space.

use crate::recycling::{OPTIONS, problem, trained};
use crate::support::*;
use std::fs;
use std::path::PathBuf;

on_every_path!(
    a_resumed_job_costs_at_most_k_more_matvecs,
    a_version_1_file_holds_the_images_under_a
);
on_both_scalars!(
    a_saved_space_is_loaded_bit_for_bit,
    a_file_for_another_solver_is_refused,
    any_damaged_file_is_refused,
    saving_is_atomic,
);

/// A temporary folder, which is removed on drop.
pub struct Scratch(PathBuf);

impl Scratch {
    pub fn new() -> Self {
        let name = format!("{}-{:?}", std::process::id(), std::thread::current().id());
        let folder = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join(name);
        fs::create_dir_all(&folder).unwrap();
        Self(folder)
    }

    pub fn file(&self) -> PathBuf {
        self.0.join("space")
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        fs::remove_dir_all(&self.0).ok();
    }
}

fn a_resumed_job_costs_at_most_k_more_matvecs<T: Number>(path: &Path) {
    if path.damped {
        return;
    }
    let (scratch, problem) = (Scratch::new(), path.problem::<T>());
    let mut uninterrupted = path.solver(&problem);
    for seed in 0..2 {
        problem.with_sources(seed).solved_by(&mut uninterrupted);
    }
    uninterrupted.recycle_save(&scratch.file()).ok();
    let mut resumed = path.solver(&problem);
    resumed.recycle_load(&scratch.file()).ok();
    let k = resumed.recycle_size();
    let [uninterrupted, resumed] = [uninterrupted, resumed].map(|mut solver| {
        (2..4).map(|seed| problem.with_sources(seed).solved_by(&mut solver).cost()).sum::<usize>()
    });
    // A new solver also tests a callback for symmetry.
    let test = if path.hermitian && !path.options.contains("hermitian=on") { 2 } else { 0 };
    assert!(resumed <= uninterrupted + k + test, "{resumed} against {uninterrupted}, with k = {k}");
}

fn a_saved_space_is_loaded_bit_for_bit<T: Number>() {
    let scratch = Scratch::new();
    let (full, _) = trained::<T>();
    let mut target = Solver::<T>::new(full.n, "");
    for source in [&full, &Solver::new(full.n, "")] {
        source.recycle_save(&scratch.file()).ok();
        target.recycle_load(&scratch.file()).ok();
        assert!(bits(&target.recycle_get()) == bits(&source.recycle_get()));
    }
}

/// Runs `attempts`, which loads files that must be refused, and checks that the solver is unchanged.
fn assert_solver_unchanged<T: Number>(attempts: impl FnOnce(&mut Solver<T>)) {
    let (mut solver, mut twin) = (trained::<T>().0, trained::<T>().0);
    attempts(&mut solver);
    let next = problem().with_sources(4);
    assert!(bits(&next.solved_by(&mut solver).x) == bits(&next.solved_by(&mut twin).x));
}

fn save_random_space<T: Number>(n: usize, file: &std::path::Path) {
    let mut solver = Solver::<T>::new(n, "");
    solver.recycle_set(Random::new(1).block(n, 1).as_ref()).ok();
    solver.recycle_save(file).ok();
}

fn a_file_for_another_solver_is_refused<T: Number>() {
    let scratch = Scratch::new();
    assert_solver_unchanged::<T>(|solver| {
        let file = scratch.file();
        solver.recycle_load(&file).is(UKRYLOV_IO_ERROR).mentions(&["space"]);
        save_random_space::<T>(solver.n + 1, &file);
        let reply = solver.recycle_load(&file);
        assert!(reply.mentions(&["201"]).mentions(&["200"]).status < 0);
        if T::COMPLEX {
            save_random_space::<f64>(solver.n, &file);
        } else {
            save_random_space::<Complex64>(solver.n, &file);
        }
        assert!(solver.recycle_load(&file).mentions(&["complex", "real"]).status < 0);
    });
}

fn any_damaged_file_is_refused<T: Number>() {
    let scratch = Scratch::new();
    assert_solver_unchanged::<T>(|solver| {
        save_random_space::<T>(solver.n, &scratch.file());
        let sound = fs::read(scratch.file()).unwrap();
        let places =
            (0..sound.len()).filter(|&at| at < 80 || at + 16 > sound.len() || at % 101 == 0);
        let damaged = places.flat_map(|at| {
            let mut flipped = sound.clone();
            flipped[at] ^= 1 << (at % 8);
            [flipped, sound[..at].to_vec()]
        });
        for bytes in damaged.chain([[&sound[..], &[0]].concat()]) {
            fs::write(scratch.file(), &bytes).unwrap();
            assert!(solver.recycle_load(&scratch.file()).status < 0, "a damaged file was accepted");
        }
    });
}

fn saving_is_atomic<T: Number>() {
    let scratch = Scratch::new();
    let (solver, _) = trained::<T>();
    let (file, link) = (scratch.file(), scratch.0.join("link"));
    fs::write(&file, "old").unwrap();
    fs::hard_link(&file, &link).unwrap();
    solver.recycle_save(&file).ok();
    assert_eq!(fs::read(&link).unwrap(), b"old", "the old file was written over in place");

    let folder = scratch.0.join("folder");
    solver.recycle_save(&folder.join("space")).is(UKRYLOV_IO_ERROR).mentions(&["folder"]);
    fs::create_dir(&folder).unwrap();
    solver.recycle_save(&folder).is(UKRYLOV_IO_ERROR);
    assert_eq!(fs::read_dir(&scratch.0).unwrap().count(), 3, "a temporary file is left");
}

/// The file holds the space of `trained::<f64>()`. Never regenerate it.
#[test]
fn a_version_1_file_still_opens() {
    let file =
        PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("tests/data/version-1-from-a-solve.bin");
    let (mut uninterrupted, _) = trained::<f64>();
    let mut resumed = Solver::<f64>::new(uninterrupted.n, OPTIONS);
    resumed.recycle_load(&file).ok();
    assert_eq!(resumed.recycle_size(), 6);
    let next = problem().with_sources(4);
    assert!(resumed.must_solve(&next).matvecs <= uninterrupted.must_solve(&next).matvecs + 6);
}

fn a_version_1_file_holds_the_images_under_a<T: Number>(path: &Path) {
    if path.damped {
        return;
    }
    let (scratch, problem) = (Scratch::new(), path.problem::<T>());
    let mut solver = path.solver(&problem);
    problem.solved_by(&mut solver);
    solver.recycle_save(&scratch.file()).ok();
    let (bytes, n, k) = (fs::read(scratch.file()).unwrap(), problem.n(), solver.recycle_size());
    let transformed = path.degree() > 1 || path.inverts() || path.factors_completely();
    if path.setup != Setup::ApproximateInverse {
        assert_eq!(bytes[8], 1 + u8::from(transformed && k > 0));
    }
    if bytes[8] == 1 && k > 0 {
        let entry = |at: usize| {
            bytemuck::pod_read_unaligned(
                &bytes[52 + 16 * k + at * size_of::<T>()..][..size_of::<T>()],
            )
        };
        let [u, c] = [0, k].map(|first| Mat::<T>::from_fn(n, k, |i, j| entry((first + j) * n + i)));
        assert!(
            (convert::<T, Complex64>(&problem.a.times(&u)) - convert::<T, Complex64>(&c)).norm_l2()
                < if path.is_mixed_precision() { 1e-4 } else { 1e-10 }
        );
    }
}

/// The file was saved after shift-invert with a mass matrix on `Path::problem`. Never regenerate it.
#[test]
fn a_version_2_file_still_opens() {
    let file =
        PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("tests/data/version-2-from-a-solve.bin");
    let path = Path::all()
        .into_iter()
        .find(|path| path.mass && path.inverts() && !path.is_auto())
        .unwrap();
    let problem = path.problem::<f64>();
    let mut solver = path.solver(&problem);
    solver.recycle_load(&file).ok();
    let (u, value) = (solver.recycle_get(), solver.recycle_values().unwrap()[0]);
    assert_eq!(u.ncols(), 6);
    assert!(
        (u.transpose() * &u - Mat::<f64>::identity(6, 6)).norm_l2()
            < if path.is_mixed_precision() { 1e-4 } else { 1e-10 }
    );
    assert!((0.05..0.2).contains(&value.re), "{value}");
    problem.solved_by(&mut solver);
}
