//! Tests of the C interface, with one module per topic.

#[path = "../support/mod.rs"]
mod support;

mod arguments;
mod bicgstab;
mod call_sequences;
mod checkpoints;
mod complete_factors;
mod corner_cases;
mod costs;
mod damping;
mod factors;
mod failures;
mod function_failures;
mod functions;
mod guesses;
mod hard_problems;
mod hermitian;
mod history;
mod limits;
mod matrices;
mod measured_cost;
mod outputs;
mod precision;
mod preconditioning;
mod random_problems;
mod ranks;
mod recycling;
mod relaxation;
mod reporting;
mod scaling;
mod single_precision;
mod singular;
mod sources;
mod threads;
