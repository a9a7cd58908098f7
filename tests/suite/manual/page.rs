//! Finds the manual's pages, and reads the code, links and headings out of their Markdown.

use std::fs;
use std::path::{Path, PathBuf};

use pulldown_cmark::{CodeBlockKind, Event, Options, Parser, Tag, TagEnd};

use super::REPOSITORY;

#[derive(Default)]
pub struct Page {
    /// The path from the root of the repository.
    pub path: PathBuf,
    pub blocks: Vec<Block>,
    pub inline_code: Vec<Span>,
    /// The targets of links and images.
    pub links: Vec<Span>,
    /// The anchors that GitHub gives to the headings.
    pub anchors: Vec<String>,
}

/// A block of code.
pub struct Block {
    /// The line of the opening fence.
    pub line: usize,
    /// The text after the opening fence: a language, and then any attributes.
    info: String,
    pub text: String,
}

pub struct Span {
    pub line: usize,
    pub text: String,
}

/// The two READMEs, and every Markdown file under `docs`.
pub fn all() -> Vec<Page> {
    let mut paths = vec!["README.md".into(), "examples/README.md".into()];
    paths.extend(files_under(Path::new("docs")));
    paths.retain(|path: &PathBuf| path.extension().is_some_and(|it| it == "md"));
    paths.into_iter().map(Page::read).collect()
}

/// Every file in a folder of the repository, at any depth, by its path from the root.
pub fn files_under(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in fs::read_dir(Path::new(REPOSITORY).join(folder)).unwrap() {
        let entry = entry.unwrap();
        let path = folder.join(entry.file_name());
        if entry.path().is_dir() {
            files.extend(files_under(&path));
        } else {
            files.push(path);
        }
    }
    files
}

impl Page {
    /// A message about one line of this page.
    pub fn fault(&self, line: usize, message: &str) -> String {
        format!("{}:{line}: {message}", self.path.display())
    }

    fn read(path: PathBuf) -> Self {
        let markdown = fs::read_to_string(Path::new(REPOSITORY).join(&path)).unwrap();
        let mut page = Self {
            path,
            ..Self::default()
        };
        // The text since the latest heading or block of code began.
        let mut gathered = String::new();
        for (event, range) in Parser::new_ext(&markdown, Options::ENABLE_TABLES).into_offset_iter()
        {
            let line = || markdown[..range.start].matches('\n').count() + 1;
            let span = |text: &str| Span {
                line: line(),
                text: text.to_owned(),
            };
            match event {
                Event::Start(Tag::Heading { .. }) => gathered.clear(),
                Event::End(TagEnd::Heading(_)) => page.anchors.push(anchor(&gathered)),
                Event::Start(Tag::CodeBlock(kind)) => {
                    gathered.clear();
                    page.blocks.push(Block::empty(line(), &kind));
                }
                Event::End(TagEnd::CodeBlock) => {
                    page.blocks.last_mut().unwrap().text = gathered.clone();
                }
                Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) => {
                    page.links.push(span(&dest_url));
                }
                Event::Code(code) => {
                    gathered.push_str(&code);
                    page.inline_code.push(span(&code));
                }
                Event::Text(text) => gathered.push_str(&text),
                _ => {}
            }
        }
        page
    }
}

impl Block {
    pub fn language(&self) -> &str {
        self.info.split_whitespace().next().unwrap_or_default()
    }

    /// The value of `name=value` after the language. Readers of the page do not see it.
    pub fn attribute(&self, name: &str) -> Option<&str> {
        let mut words = self.info.split_whitespace();
        words.find_map(|word| word.strip_prefix(name)?.strip_prefix('='))
    }

    fn empty(line: usize, kind: &CodeBlockKind) -> Self {
        let info = match kind {
            CodeBlockKind::Fenced(info) => info.to_string(),
            CodeBlockKind::Indented => String::new(),
        };
        let text = String::new();
        Self { line, info, text }
    }
}

fn anchor(heading: &str) -> String {
    let hyphenated = heading.to_lowercase().replace(' ', "-");
    hyphenated.replace(|it: char| !it.is_alphanumeric() && !"-_".contains(it), "")
}
