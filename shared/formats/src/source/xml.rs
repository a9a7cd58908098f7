//! Parses XML without entities or deep nesting, and reads its elements with their lines.

use std::str::FromStr;

use roxmltree::{Document, Node, ParsingOptions};

use crate::error::{FileFault, Result, quoted};

/// The largest XML text that is parsed. The limit is lower than for other files, because a tree
/// takes several times the memory of its text.
const MAX_BYTES: u64 = 64_000_000;
/// The most elements and texts, and apart from them the most attributes and lines. A short element
/// takes twenty times the memory of its text.
const MAX_NODES: u32 = 3_000_000;
/// The most attributes of one element. The parser compares each with all the others.
const MAX_ATTRIBUTES: usize = 64;
/// The deepest nesting allowed, which protects the stack: the parser recurses once for each level.
const MAX_DEPTH: usize = 64;

pub struct Xml<'a> {
    document: Document<'a>,
    /// Where each line starts in the parsed text.
    lines: Vec<usize>,
    lines_before: usize,
}

#[derive(Clone, Copy)]
pub struct Element<'a> {
    node: Node<'a, 'a>,
    xml: &'a Xml<'a>,
}

impl<'a> Xml<'a> {
    pub fn parse(whole: &'a str) -> Result<Self> {
        check_bytes(whole.len() as u64)?;
        let count = |marks: &[u8]| whole.bytes().filter(|byte| marks.contains(byte)).count();
        if count(b"<").max(count(b"=\n")) > MAX_NODES as usize {
            return Err(too_many_nodes());
        }
        let text = whole.trim_start();
        let lines_before = whole[..whole.len() - text.len()].matches('\n').count();
        let fix = "Download it again, as CSV if there is a choice";
        if let Some(problem) = unsafe_shape(text) {
            return Err(FileFault::new(problem, fix));
        }
        let options = ParsingOptions {
            nodes_limit: MAX_NODES,
            ..ParsingOptions::default()
        };
        let document =
            Document::parse_with_options(text, options).map_err(|error| match error {
                roxmltree::Error::NodesLimitReached => too_many_nodes(),
                roxmltree::Error::DtdDetected => FileFault::new(
                    "it has a DOCTYPE, as a web page does, and entities are not read",
                    fix,
                ),
                roxmltree::Error::UnclosedRootNode | roxmltree::Error::UnexpectedEndOfStream => {
                    FileFault::new("its XML is cut short", fix)
                }
                _ => FileFault::new(format!("its XML is damaged: {error}"), fix)
                    .at(error.pos().row + lines_before as u32),
            })?;
        let lines = text.match_indices('\n').map(|(at, _)| at + 1).collect();
        Ok(Self {
            document,
            lines,
            lines_before,
        })
    }

    pub fn root(&'a self) -> Element<'a> {
        Element {
            node: self.document.root_element(),
            xml: self,
        }
    }
}

/// Names are matched without their namespace, since every publisher prefixes them its own way.
impl<'a> Element<'a> {
    pub fn name(self) -> &'a str {
        self.node.tag_name().name()
    }

    pub fn line(self) -> u32 {
        let start = self.node.range().start;
        (self.xml.lines.partition_point(|line| *line <= start) + self.xml.lines_before + 1) as u32
    }

    /// The bytes that the element takes in the text.
    pub fn size(self) -> usize {
        self.node.range().len()
    }

    pub fn attribute(self, name: &str) -> Option<&'a str> {
        self.node.attribute(name)
    }

    /// The elements of this name, at any depth.
    pub fn all(self, name: &'static str) -> impl Iterator<Item = Self> {
        let nodes = self
            .node
            .descendants()
            .filter(move |node| node.tag_name().name() == name);
        nodes.map(move |node| Self { node, ..self })
    }

    pub fn first(self, name: &'static str) -> Option<Self> {
        self.all(name).next()
    }

    pub fn text(self, name: &'static str) -> Option<&'a str> {
        self.first(name)?
            .node
            .text()
            .map(str::trim)
            .filter(|text| !text.is_empty())
    }

    pub fn optional<T: FromStr>(self, name: &'static str) -> Result<Option<T>> {
        let parsed = self
            .text(name)
            .map(|text| text.parse().map_err(|_| self.wrong(name)));
        parsed.transpose()
    }

    pub fn required<T: FromStr>(self, name: &'static str) -> Result<T> {
        self.optional(name)?.ok_or_else(|| self.wrong(name))
    }

    /// The error for an inner element that is missing or makes no sense.
    pub fn wrong(self, name: &'static str) -> FileFault {
        let problem = match self.text(name) {
            Some(text) => format!("<{name}> cannot be {}", quoted(text)),
            None => format!("<{}> has no <{name}>", self.name()),
        };
        FileFault::new(problem, "Correct it, or download the file again")
            .at(self.first(name).unwrap_or(self).line())
    }
}

pub(super) fn check_bytes(size: u64) -> Result<()> {
    if size > MAX_BYTES {
        return Err(FileFault::new(
            format!(
                "it is larger than the limit for XML, {} MB",
                MAX_BYTES / 1_000_000
            ),
            "Split it into shorter periods",
        ));
    }
    Ok(())
}

fn too_many_nodes() -> FileFault {
    FileFault::new(
        format!(
            "it holds more than the limit for XML, {} million elements, attributes or lines",
            MAX_NODES / 1_000_000
        ),
        "Split it into shorter periods",
    )
}

/// Describes nesting or attributes past their limits.
fn unsafe_shape(mut text: &str) -> Option<String> {
    let mut depth = 0_usize;
    while let Some((_, tag)) = text.split_once('<') {
        let skipped = [("!--", "-->"), ("![CDATA[", "]]>"), ("?", "?>")]
            .into_iter()
            .find_map(|(open, close)| Some((tag.strip_prefix(open)?, close)));
        if let Some((inside, close)) = skipped {
            text = inside.split_once(close).map_or("", |(_, rest)| rest);
            continue;
        }
        let (mut quote, mut attributes) = (None, 0);
        let end = tag.find(|mark| {
            match quote {
                Some(open) if open == mark => quote = None,
                None if mark == '"' || mark == '\'' => quote = Some(mark),
                None if mark == '=' => attributes += 1,
                _ => {}
            }
            quote.is_none() && mark == '>'
        });
        let (inside, rest) = tag.split_at(end.unwrap_or(tag.len()));
        if inside.starts_with('/') {
            depth = depth.saturating_sub(1);
        } else if !inside.ends_with('/') && !inside.starts_with('!') {
            depth += 1;
        }
        if depth > MAX_DEPTH {
            return Some(format!("its XML nests more than {MAX_DEPTH} deep"));
        }
        if attributes > MAX_ATTRIBUTES {
            return Some(format!(
                "an element has more than the limit of {MAX_ATTRIBUTES} attributes"
            ));
        }
        text = rest;
    }
    None
}
