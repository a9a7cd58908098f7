//! Reads a crate's modules, and the paths that each of them names.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// A path such as `crate::day::Day`, split at each `::`.
pub type Segments = Vec<String>;

/// Every module of one crate, by its path below the crate's root.
pub struct Modules(pub BTreeMap<Segments, Module>);

#[derive(Default)]
pub struct Module {
    /// Every path in the module's code, with the braces of `use` multiplied out.
    pub paths: Vec<Segments>,
    /// The path behind each name that a `use` brings in.
    imports: BTreeMap<String, Segments>,
    children: Vec<String>,
}

impl Modules {
    /// Reads `lib.rs` or `main.rs` in `folder`, and the modules below it. Unit tests are left out.
    pub fn read(folder: &Path) -> Self {
        let mut modules = BTreeMap::new();
        let mut unread = vec![Segments::new()];
        while let Some(name) = unread.pop() {
            let files = match name.join("/").as_str() {
                "" => vec!["lib.rs".to_owned(), "main.rs".to_owned()],
                stem => vec![format!("{stem}.rs"), format!("{stem}/mod.rs")],
            };
            let mut texts = files.iter().map(|it| fs::read_to_string(folder.join(it)));
            let text = texts.find_map(Result::ok).expect("a module has a file");
            let mut module = Module::default();
            module.scan(text.parse().expect("the source is Rust"));
            let children = module.children.iter().cloned();
            unread.extend(children.map(|child| [name.clone(), vec![child]].concat()));
            modules.insert(name, module);
        }
        Self(modules)
    }

    /// Returns the module that defines what `path` names in the module `from`. It follows
    /// re-exports, so that a name taken from the crate's root counts for the module that owns it.
    pub fn owner(&self, from: &[String], path: &[String]) -> Segments {
        let mut at = from.to_vec();
        for (position, segment) in path.iter().enumerate() {
            let module = &self.0[&at];
            match segment.as_str() {
                "crate" => at.clear(),
                "super" => drop(at.pop()),
                "self" => {}
                _ if module.children.contains(segment) && position + 1 < path.len() => {
                    at.push(segment.clone());
                }
                // A path's first name is either local or already counted by its `use`.
                _ if position == 0 => break,
                _ if module.children.contains(segment) => at.push(segment.clone()),
                _ => {
                    let import = module.imports.get(segment);
                    return import.map_or(at.clone(), |import| self.owner(&at, import));
                }
            }
        }
        at
    }
}

impl Module {
    fn scan(&mut self, stream: TokenStream) {
        let tokens: Vec<TokenTree> = stream.into_iter().collect();
        let mut rest = &tokens[..];
        loop {
            rest = match rest {
                [] => return,
                [TokenTree::Group(attribute), after @ ..] if is_for_tests(attribute.stream()) => {
                    let ends_item = |token: &TokenTree| match token {
                        TokenTree::Group(group) => group.delimiter() == Delimiter::Brace,
                        other => is(other, ";"),
                    };
                    &after[after.iter().position(ends_item).map_or(0, |at| at + 1)..]
                }
                // A visibility such as `pub(super)` names no item.
                [word, TokenTree::Group(_), after @ ..] if is(word, "pub") => after,
                [word, name, end, after @ ..] if is(word, "mod") && is(end, ";") => {
                    self.children.push(name.to_string());
                    after
                }
                [word, after @ ..] if is(word, "use") => self.path(Vec::new(), after, true),
                [TokenTree::Ident(_), ..] => self.path(Vec::new(), rest, false),
                [TokenTree::Group(group), after @ ..] => {
                    self.scan(group.stream());
                    after
                }
                [_, after @ ..] => after,
            };
        }
    }

    /// Records the path or the tree of paths at the start of `tokens`, and returns what follows.
    fn path<'a>(
        &mut self,
        mut path: Segments,
        tokens: &'a [TokenTree],
        is_import: bool,
    ) -> &'a [TokenTree] {
        let after = match tokens {
            [TokenTree::Ident(name), first, second, after @ ..]
                if is(first, ":") && is(second, ":") =>
            {
                path.push(name.to_string());
                return self.path(path, after, is_import);
            }
            [TokenTree::Group(group), after @ ..] if is_import => {
                let inner: Vec<TokenTree> = group.stream().into_iter().collect();
                for branch in inner.split(|token| is(token, ",")) {
                    if !branch.is_empty() {
                        self.path(path.clone(), branch, true);
                    }
                }
                return after;
            }
            [TokenTree::Ident(name), after @ ..] => {
                path.extend((name != "self").then(|| name.to_string()));
                after
            }
            [star, after @ ..] if is_import && is(star, "*") => {
                path.push("*".into());
                after
            }
            _ => tokens,
        };
        let name = match after {
            [word, alias, ..] if is(word, "as") => Some(alias.to_string()),
            _ => path.last().cloned(),
        };
        if let Some(name) = name.filter(|_| is_import) {
            self.imports.insert(name, path.clone());
        }
        self.paths.push(path);
        after
    }
}

fn is(token: &TokenTree, text: &str) -> bool {
    !matches!(token, TokenTree::Group(_)) && token.to_string() == text
}

fn is_for_tests(attribute: TokenStream) -> bool {
    let mut tokens = attribute.into_iter();
    tokens.next().is_some_and(|first| is(&first, "cfg"))
        && tokens.next().is_some_and(|it| it.to_string() == "(test)")
}
