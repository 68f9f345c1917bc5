//! No two top-level modules of `src/`, and no two sibling folders, import each other, directly or
//! round a cycle.

mod imports;

use std::collections::{BTreeMap, VecDeque};
use std::fs;
use std::path::Path;

use imports::{Crate, Name};

/// For each module, the siblings that it imports, each with one import that shows it.
type Graph = BTreeMap<Name, BTreeMap<Name, String>>;

fn graph(src: &Path) -> Graph {
    let mut graph = Graph::new();
    for (from, to) in Crate::read(src).imports() {
        // A module and its own parts may name each other.
        if let Some(fork) = from.iter().zip(&to).position(|(a, b)| a != b) {
            let import = format!("{} -> {}", from.join("::"), to.join("::"));
            graph.entry(from[..=fork].into()).or_default().insert(to[..=fork].into(), import);
        }
    }
    graph
}

/// The imports along a shortest way, if there is one.
fn way(graph: &Graph, from: &Name, to: &Name) -> Option<Vec<String>> {
    let mut ways = BTreeMap::from([(from, Vec::new())]);
    let mut queue = VecDeque::from([from]);
    while let Some(at) = queue.pop_front() {
        for (next, import) in graph.get(at).into_iter().flatten() {
            if !ways.contains_key(next) {
                ways.insert(next, [&ways[at][..], std::slice::from_ref(import)].concat());
                queue.push_back(next);
            }
        }
    }
    ways.remove(to)
}

fn cycles(src: &Path) -> Vec<String> {
    let graph = graph(src);
    let is_layer = |name: &&Name| name.len() == 1 || src.join(name.join("/")).is_dir();
    let layers: Vec<_> = graph.keys().filter(is_layer).collect();
    let pairs = layers.iter().flat_map(|&a| layers.iter().map(move |&b| (a, b)));
    let cycle = |(a, b)| Some([way(&graph, a, b)?, way(&graph, b, a)?].concat().join(", "));
    pairs.filter(|(a, b)| a < b).filter_map(cycle).collect()
}

#[test]
fn no_two_folders_import_each_other() {
    let src = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let name = |module: &str| vec![module.to_owned()];
    assert!(way(&graph(&src), &name("ros"), &name("gp")).is_some(), "the imports were not read");
    let found = cycles(&src);
    assert!(found.is_empty(), "\n{}", found.join("\n"));
}

/// The cycles of a crate in which `a` imports `b`, `b` imports `c`, and `c` holds this code. In `a`,
/// the folder `left` imports the folder `right`, which holds the second piece of code.
fn cycles_with(c: &str, right: &str) -> Vec<String> {
    let src = tempfile::tempdir().unwrap();
    for (file, text) in [
        ("lib.rs", "mod a; mod b; mod c; pub use a::A as Public;"),
        ("a/mod.rs", "mod left; mod right; use crate::b::B; use left::Left; pub struct A;"),
        ("a/left/mod.rs", "use super::right::Right;"),
        ("a/right/mod.rs", right),
        ("b/mod.rs", "mod inner;"),
        ("b/inner.rs", "use crate::c::C;"),
        ("c.rs", c),
    ] {
        let path = src.path().join(file);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    cycles(src.path())
}

#[test]
fn a_cycle_is_found_however_it_is_written() {
    assert_eq!(cycles_with("use crate::b::B;", ""), ["b::inner -> c, c -> b"]);
    for code in [
        "use crate::a::A;",
        "use crate::{c::C, a::{self, A}};",
        "use super::a::*;",
        "use crate::Public;",
        "fn f() { vec![crate::a::A] }",
        "macro_rules! m { () => { $crate::a::A } }",
        "mod inner { use super::super::a as other; }",
        "#[cfg(test)] use x::y; #[cfg(feature = \"ros\")] use crate::a::A;",
    ] {
        let found = cycles_with(code, "")[0].replace("c::inner", "c");
        assert_eq!(found, "a -> b, b::inner -> c, c -> a", "{code}");
    }
    for code in ["use crate::a::left::Left;", "use super::Left;"] {
        assert_eq!(cycles_with("", code), ["a::left -> a::right, a::right -> a::left"], "{code}");
    }
}

#[test]
fn tests_comments_and_parents_make_no_cycle() {
    for code in [
        "#[cfg(test)] mod tests { use crate::a::A; }",
        "#[cfg(test)] mod absent;",
        "#[cfg(test)] use crate::{a::A, b::B};",
        "/// See [`crate::a::A`].\nconst NAME: &str = \"crate::a::A\";",
    ] {
        assert_eq!(cycles_with(code, "use super::A;"), [""; 0], "{code}");
    }
}
