//! Checks the architecture's rules about where code belongs and which modules may import which.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// The layers, from lowest to highest.
const LAYERS: [&str; 22] = [
    "reserve",
    "error",
    "scalar",
    "rational",
    "sparse",
    "io",
    "kernels",
    "gallery",
    "factor",
    "operator",
    "krylov",
    "recycle",
    "options",
    "problem",
    "strategy",
    "transform",
    "preconditioner",
    "method",
    "check",
    "policy",
    "solver",
    "function",
];

type Module = Vec<String>;
type Sources = BTreeMap<Module, String>;

fn module(path: &str) -> Module {
    path.split("::").map(String::from).collect()
}

/// Each module's code, without its comments and its tests.
fn sources() -> Sources {
    fn read(path: &Path, mut name: Module, found: &mut Sources) {
        let stem = path.file_stem().unwrap().to_str().unwrap();
        name.extend((!["src", "mod", "lib"].contains(&stem)).then(|| stem.to_owned()));
        if stem == "tests" {
            return;
        }
        if path.is_dir() {
            path.read_dir()
                .unwrap()
                .for_each(|entry| read(&entry.unwrap().path(), name.clone(), found));
        } else {
            let text = std::fs::read_to_string(path).unwrap();
            let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
            found.insert(name, code.filter(|line| !line.trim().starts_with("//")).collect());
        }
    }
    let mut found = Sources::new();
    read(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), Module::new(), &mut found);
    found
}

/// Expands the `use` tree at the start of `text`, such as `a::{b, c::d}`. Returns its paths and the remaining text.
fn expand(text: &str) -> (Vec<Module>, &str) {
    if let Some(mut rest) = text.strip_prefix('{') {
        let mut paths = Vec::new();
        loop {
            rest = rest.trim_start_matches([',', ' ']);
            if let Some(rest) = rest.strip_prefix('}') {
                return (paths, rest);
            }
            let (more, after) = expand(rest);
            paths.extend(more);
            rest = &after[after.find([',', '}']).unwrap()..];
        }
    }
    let (word, rest) =
        text.split_at(text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap());
    let (tails, rest) = rest.strip_prefix("::").map_or((vec![Module::new()], rest), expand);
    (tails.into_iter().map(|tail| [module(word), tail].concat()).collect(), rest)
}

/// The module that defines what `path` names in the module `from`, through any re-exports.
fn resolve(sources: &Sources, from: &[String], path: &[String]) -> Module {
    let Some((word, rest)) = path.split_first() else { return from.to_vec() };
    let child = [from, std::slice::from_ref(word)].concat();
    match word.as_str() {
        "crate" => resolve(sources, &[], rest),
        "super" => resolve(sources, &from[..from.len() - 1], rest),
        _ if sources.contains_key(&child) => resolve(sources, &child, rest),
        _ => {
            let code = &sources[from];
            let uses = code.match_indices("use ").flat_map(|(at, _)| expand(&code[at + 4..]).0);
            let is_source = |path: &Module| {
                let last = path.last().unwrap();
                let defines =
                    || sources[&resolve(sources, from, &path[..1])].contains(&format!(" {word}"));
                path.len() > 1 && (last == word || (last.is_empty() && defines()))
            };
            uses.into_iter()
                .find(is_source)
                .map_or(from.to_vec(), |path| resolve(sources, from, &path))
        }
    }
}

/// Every pair (importing module, imported module). A file that only declares and re-exports modules imports nothing.
fn imports(sources: &Sources) -> BTreeSet<(Module, Module)> {
    let mut pairs = BTreeSet::new();
    for (name, code) in sources {
        let children = sources
            .keys()
            .filter(|other| other.split_last().is_some_and(|(_, parent)| parent == name));
        let children = children.map(|child| format!("{}::", child.last().unwrap()));
        let has_code = ["fn ", "struct ", "trait "].iter().any(|word| code.contains(word));
        for start in
            ["crate::".into(), "super::".into()].into_iter().chain(children.filter(|_| has_code))
        {
            for (at, _) in code.match_indices(&start).filter(|(at, _)| !code[..*at].ends_with(':'))
            {
                let used =
                    expand(&code[at..]).0.into_iter().map(|path| resolve(sources, name, &path));
                pairs.extend(used.filter(|used| used != name).map(|used| (name.clone(), used)));
            }
        }
    }
    pairs
}

/// The files and subfolders that lie on an import cycle within their folder, or lead to one.
fn import_cycles(sources: &Sources) -> BTreeSet<Module> {
    let within_folder = |(user, used): (Module, Module)| {
        let depth = user.iter().zip(&used).take_while(|(a, b)| a == b).count() + 1;
        let entry = |name: Module| [name, module("mod")].concat()[..depth].to_vec();
        (entry(user), entry(used))
    };
    let mut pairs: BTreeSet<_> = imports(sources).into_iter().map(within_folder).collect();
    loop {
        let users: BTreeSet<Module> = pairs.iter().map(|(user, _)| user.clone()).collect();
        if pairs.iter().all(|(_, used)| users.contains(used)) {
            return users;
        }
        pairs.retain(|(_, used)| users.contains(used));
    }
}

#[test]
fn no_folder_has_an_import_cycle() {
    assert_eq!(import_cycles(&sources()), BTreeSet::new());
}

#[test]
fn a_cycle_is_found_through_a_re_export() {
    let mut sources = sources();
    sources.get_mut(&module("krylov::dense")).unwrap().push_str("use super::{Subspace};");
    assert!(import_cycles(&sources).contains(&module("krylov::dense")));
}

#[test]
fn modules_import_only_lower_layers() {
    let place = |name: &Module| {
        LAYERS
            .iter()
            .chain(&["ffi"])
            .position(|layer| Some(*layer) == name.first().map(String::as_str))
    };
    for (user, used) in imports(&sources()) {
        let is_upward = place(&user).zip(place(&used)).is_some_and(|(user, used)| used > user);
        assert!(!is_upward, "{user:?} uses {used:?}");
    }
}

fn assert_absent(words: &[&str], applies_to: impl Fn(&Module) -> bool) {
    for (name, code) in sources().iter().filter(|(name, _)| !name.is_empty() && applies_to(name)) {
        words.iter().for_each(|word| assert!(!code.contains(word), "{name:?} has {word}"));
    }
}

#[test]
fn unsafe_stays_in_the_interface_the_kernels_and_the_reserve() {
    assert_absent(&["unsafe"], |name| !["ffi", "kernels", "reserve"].contains(&name[0].as_str()));
}

#[test]
fn only_the_kernels_read_the_entries_of_a_long_block() {
    assert_absent(&[".column(", "into_raw()"], |name| {
        LAYERS.iter().skip_while(|&&layer| layer != "factor").any(|&layer| layer == name[0])
    });
}

#[test]
fn the_policy_sees_no_vector_and_no_clock() {
    assert_absent(&["Context", "Columns", "Operator<", "Instant"], |name| name[0] == "policy");
}
