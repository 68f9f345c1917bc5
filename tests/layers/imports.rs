//! Reads which module of a crate names which, whatever its features. Test-only code is left out.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// The segments of a path, from the crate's root.
pub type Name = Vec<String>;

#[derive(Default)]
pub struct Crate {
    pub modules: BTreeSet<Name>,
    /// Each path as it is written, with the module that it is written in.
    paths: Vec<(Name, Name)>,
    /// The path that each `use` gives a name to, by its module and that name.
    aliases: BTreeMap<(Name, String), Name>,
}

fn is(token: Option<&TokenTree>, text: &str) -> bool {
    token.is_some_and(|token| !matches!(token, TokenTree::Group(_)) && token.to_string() == text)
}

fn braces(token: Option<&TokenTree>) -> Option<TokenStream> {
    match token? {
        TokenTree::Group(group) if group.delimiter() == Delimiter::Brace => Some(group.stream()),
        _ => None,
    }
}

fn is_test_only(attribute: &TokenTree) -> bool {
    let text = attribute.to_string().replace(' ', "");
    ["[cfg(test)]", "[cfg(any(test,fuzzing))]", "[cfg(fuzzing)]"].contains(&&*text)
        || text.starts_with("[cfg(all(test,")
}

/// Takes a path off the front. Returns its leaves, each with the name that a `use` would give it.
fn take_path(tokens: &mut &[TokenTree], mut path: Name) -> Vec<(Name, String)> {
    while let Some(TokenTree::Ident(segment)) = tokens.first() {
        path.push(segment.to_string());
        *tokens = &tokens[1..];
        if !(is(tokens.first(), ":") && is(tokens.get(1), ":")) {
            break;
        }
        *tokens = &tokens[2..];
        if let Some(branches) = braces(tokens.first()) {
            *tokens = &tokens[1..];
            let branches: Vec<_> = branches.into_iter().collect();
            let branches = branches.split(|token| is(Some(token), ",")).filter(|b| !b.is_empty());
            return branches.flat_map(|mut branch| take_path(&mut branch, path.clone())).collect();
        }
    }
    let renamed = tokens.get(1).filter(|_| is(tokens.first(), "as")).map(ToString::to_string);
    let name = renamed.or(path.iter().rfind(|segment| *segment != "self").cloned());
    vec![(path, name.unwrap_or_default())]
}

impl Crate {
    pub fn read(src: &Path) -> Self {
        let mut found = Self::default();
        found.scan(src, &Name::new(), lex(&src.join("lib.rs")));
        found
    }

    fn scan(&mut self, src: &Path, module: &Name, stream: TokenStream) {
        let tokens: Vec<_> = stream.into_iter().collect();
        let mut rest = &tokens[..];
        while let Some(first) = rest.first() {
            if is(Some(first), "#") && rest.get(1).is_some_and(is_test_only) {
                let ends = |token| is(Some(token), ";") || braces(Some(token)).is_some();
                rest = rest.iter().position(ends).map_or(&[], |end| &rest[end + 1..]);
            } else if is(Some(first), "mod") && rest.len() > 2 {
                let child = [&module[..], &[rest[1].to_string()]].concat();
                let place = src.join(child.join("/"));
                let file = Some(place.with_extension("rs")).filter(|file| file.exists());
                let file = file.unwrap_or(place.join("mod.rs"));
                self.scan(src, &child, braces(rest.get(2)).unwrap_or_else(|| lex(&file)));
                self.modules.insert(child);
                rest = &rest[3..];
            } else if is(Some(first), "use") {
                rest = &rest[1..];
                for (path, name) in take_path(&mut rest, Name::new()) {
                    self.paths.push((module.clone(), path.clone()));
                    self.aliases.insert((module.clone(), name), path);
                }
            } else if matches!(first, TokenTree::Ident(_))
                && is(rest.get(1), ":")
                && is(rest.get(2), ":")
            {
                let paths = take_path(&mut rest, Name::new());
                self.paths.extend(paths.into_iter().map(|(path, _)| (module.clone(), path)));
            } else {
                if let TokenTree::Group(group) = first {
                    self.scan(src, module, group.stream());
                }
                rest = &rest[1..];
            }
        }
    }

    /// The module that defines what a path names, through any re-exports.
    fn resolve(&self, from: &Name, path: &[String], depth: usize) -> Name {
        let mut at = from.clone();
        for (index, segment) in path.iter().enumerate() {
            let child = [&at[..], std::slice::from_ref(segment)].concat();
            match (segment.as_str(), self.aliases.get(&(at.clone(), segment.clone()))) {
                ("crate", _) => at.clear(),
                ("super", _) => drop(at.pop()),
                ("self", _) => {}
                _ if self.modules.contains(&child) => at = child,
                // `use faer;` and the like stand for themselves.
                (_, Some(alias)) if depth < 8 => {
                    return self.resolve(&at, &[alias, &path[index + 1..]].concat(), depth + 1);
                }
                _ => break,
            }
        }
        at
    }

    /// Pairs of a module and one that it names something in.
    pub fn imports(&self) -> impl Iterator<Item = (&Name, Name)> {
        // What passes through a module's re-export depends on that module too.
        self.paths.iter().flat_map(move |(from, path)| {
            (1..=path.len()).map(move |length| (from, self.resolve(from, &path[..length], 0)))
        })
    }
}

fn lex(file: &Path) -> TokenStream {
    let text = fs::read_to_string(file).unwrap_or_else(|why| panic!("{}: {why}", file.display()));
    text.parse().unwrap()
}
