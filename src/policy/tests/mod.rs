//! The policy is a pure function, so these tests need no vectors.

mod failures;
mod regret;
mod simulation;
mod tables;

use crate::options::{DEFAULTS, Options};
use crate::problem::{Description, Memory, PreconditionerRole, System};
use crate::scalar::Precision;

/// A problem that is described by a text of options and keywords. Without any, it is a large, unsymmetric, real
/// callback with a budget.
struct Case {
    options: Options,
    words: Vec<String>,
    systems: Vec<System<f64>>,
}

impl Case {
    /// A problem with one system for each pair of a source and a shift.
    fn new(text: &str, sources: usize, shifts: usize) -> Self {
        let (pairs, words): (Vec<_>, Vec<_>) =
            text.split_whitespace().map(String::from).partition(|word| word.contains('='));
        let mut options = DEFAULTS;
        // Without a declared cost or a budget, a callback would be assumed to be a stencil.
        options.max_matvecs = (!words.iter().any(|word| word == "stencil")).then_some(100_000);
        options.apply(&pairs.join(" ")).unwrap();
        let system =
            |index: usize| System::new(1e-3 * (index % shifts) as f64, index / shifts, 1.0, 1e-8);
        Self { options, words, systems: (0..sources * shifts).map(system).collect() }
    }

    fn has(&self, word: &str) -> bool {
        self.words.iter().any(|other| other == word)
    }

    fn description(&self) -> Description<'_> {
        use PreconditionerRole::*;
        let sizes = [("tiny", 30), ("small", 2000), ("medium", 40_000)];
        let rows = sizes.into_iter().find(|size| self.has(size.0)).map_or(1_000_000, |size| size.1);
        let roles = [("preconditioner", Approximate), ("shifted", PerShift), ("inverse", Inverse)];
        Description {
            options: &self.options,
            rows,
            complex: self.has("complex"),
            precision: if self.has("single") { Precision::Single } else { Precision::Double },
            single_operator: self.has("single_operator"),
            rounded_columns: 0,
            hermitian: (!self.has("untested")).then(|| self.has("hermitian")),
            ignores_symmetry: false,
            cost: self.options.operator_cost.declared(),
            measures_cost: false,
            real_operator: false,
            real_callback: false,
            real_sources: false,
            has_stored_matrix: false,
            has_shift_tolerances: false,
            has_mass_or_damping: self.has("mass"),
            has_damping: false,
            preconditioner: roles
                .into_iter()
                .find(|role| self.has(role.0))
                .map_or(None, |role| role.1),
            pencil: Option::None,
            reduced: Option::None,
            budget_per_system: self.options.max_matvecs.unwrap_or(100_000),
            memory: Memory { rows, limit: self.options.max_memory },
        }
    }
}
