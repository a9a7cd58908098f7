//! The positions of a file's tables and keys, which errors point to.

use std::fmt::Display;
use std::sync::Arc;

use wattcommons_model::Invalid;

use super::Document;
use crate::error::InputError;

/// A table's position in its file. It is kept so that an error found later, for some date, can
/// still name the line.
#[derive(Clone, Debug)]
pub(crate) struct TablePosition {
    pub document: Arc<Document>,
    /// The table's name in error messages, such as `household "a", device 2 (ev)`. It is empty for
    /// the top of a file.
    pub within: Arc<str>,
    /// The table's offset in bytes. Lines are counted only when there is an error to report.
    pub offset: Option<usize>,
    pub keys: Vec<(&'static str, usize)>,
}

/// One key's name and its position in the file, for error messages.
#[derive(Clone, Debug)]
pub(crate) struct KeyPosition {
    pub name: &'static str,
    place: TablePosition,
}

impl TablePosition {
    /// Returns the position of a key. A key that the table lacks is reported at the table's own
    /// line.
    pub fn key(&self, name: &'static str) -> KeyPosition {
        let written = self.keys.iter().find(|(key, _)| *key == name);
        KeyPosition {
            name,
            place: self.at(written.map(|(_, offset)| *offset).or(self.offset)),
        }
    }

    pub fn has(&self, name: &str) -> bool {
        self.keys.iter().any(|(key, _)| *key == name)
    }

    pub fn at(&self, offset: Option<usize>) -> Self {
        Self {
            document: self.document.clone(),
            within: self.within.clone(),
            offset,
            keys: Vec::new(),
        }
    }

    /// The file and the line.
    pub fn location(&self) -> String {
        let path = self.document.path().display();
        match self.offset {
            Some(offset) => format!("{path}, line {}", self.document.line(offset)),
            None => path.to_string(),
        }
    }

    pub fn fault(&self, problem: impl Display) -> InputError {
        InputError::new(match &*self.within {
            "" => format!("{}: {problem}", self.location()),
            within => format!("{}: {within}: {problem}", self.location()),
        })
    }

    /// Makes the error for a missing key. `example` is a value that the message suggests.
    pub fn missing(&self, name: &'static str, example: &str) -> InputError {
        self.key(name).fault(format_args!(
            "is missing: add it, as in `{name} = {example}`"
        ))
    }

    pub fn invalid(&self, invalid: Invalid) -> InputError {
        self.key(invalid.key).fault(invalid.problem)
    }
}

impl KeyPosition {
    /// Makes an error about this key. `problem` continues a sentence that starts with the key's
    /// name, as in "must be above zero".
    pub fn fault(&self, problem: impl Display) -> InputError {
        self.place.fault(format_args!("`{}` {problem}", self.name))
    }
}
