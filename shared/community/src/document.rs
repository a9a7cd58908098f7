//! The text of a TOML file, however an editor saved it.

mod place;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::{fmt, fs, io};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use wattcommons_feeds::FeedUse;

use crate::error::InputError;
pub(crate) use place::{KeyPosition, TablePosition};

/// The largest TOML file that is read, which leaves room for the largest community with every kind
/// of device in each home.
const LARGEST_BYTES: u64 = 64 << 20;

pub(crate) struct Document {
    path: PathBuf,
    text: String,
    /// The feeds that the file's series name, under whatever key. It is unset in a file that may
    /// name none.
    feeds: OnceLock<Mutex<Vec<FeedUse>>>,
}

impl Document {
    pub fn read(path: &Path) -> Result<Arc<Self>, InputError> {
        let fault = |problem: String| InputError::in_file(path, problem);
        let metadata = fs::metadata(path).map_err(|error| fault(unreadable(&error)))?;
        if metadata.is_dir() {
            return Err(fault("is a folder: name the TOML file in it".into()));
        }
        if metadata.len() > LARGEST_BYTES {
            return Err(fault(format!(
                "is larger than {} MiB: check that it is the TOML file",
                LARGEST_BYTES >> 20
            )));
        }
        let bytes = fs::read(path).map_err(|error| fault(unreadable(&error)))?;
        let (text, encoding, damaged) = unmarked_encoding(&bytes).decode(&bytes);
        let text = if text.contains('\r') {
            text.replace("\r\n", "\n").replace('\r', "\n")
        } else {
            text.into_owned()
        };
        let document = Arc::new(Self {
            path: path.to_owned(),
            text,
            feeds: OnceLock::new(),
        });
        if damaged {
            let offset = document.text.find(char::REPLACEMENT_CHARACTER);
            return Err(document.place(offset).fault(format_args!(
                "the text is not {}: save the file as UTF-8",
                encoding.name()
            )));
        }
        // An empty file is refused, because a truncated households file would otherwise drop every
        // device silently.
        if document.text.trim().is_empty() {
            return Err(fault("is empty: save or copy it again".into()));
        }
        Ok(document)
    }

    /// Lets the file's series name feeds.
    pub fn with_feeds(self: Arc<Self>) -> Arc<Self> {
        self.feeds.get_or_init(Mutex::default);
        self
    }

    /// Adds a feed to [`Self::feeds`], and returns whether this file may name one.
    pub fn list_feed(&self, named: FeedUse) -> bool {
        let feeds = self.feeds.get();
        let listed = feeds.map(|it| {
            it.lock()
                .unwrap_or_else(PoisonError::into_inner)
                .push(named)
        });
        listed.is_some()
    }

    /// The feeds that have been read from the file so far.
    pub fn feeds(&self) -> Vec<FeedUse> {
        let feeds = self.feeds.get();
        feeds.map_or_else(Vec::new, |it| {
            it.lock().unwrap_or_else(PoisonError::into_inner).clone()
        })
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// A path that the file names, which is relative to the file.
    pub fn resolve(&self, named: &str) -> PathBuf {
        self.path.parent().unwrap_or(Path::new("")).join(named)
    }

    pub fn line(&self, offset: usize) -> usize {
        let before = self.text.bytes().take(offset);
        1 + before.filter(|byte| *byte == b'\n').count()
    }

    pub fn place(self: &Arc<Self>, offset: Option<usize>) -> TablePosition {
        TablePosition {
            document: self.clone(),
            within: "".into(),
            offset,
            keys: Vec::new(),
        }
    }
}

impl fmt::Debug for Document {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.path.fmt(out)
    }
}

/// Describes an I/O error as the rest of a sentence that starts with the file's path.
pub(crate) fn unreadable(error: &io::Error) -> String {
    match error.kind() {
        io::ErrorKind::NotFound => "does not exist: check the path".into(),
        _ => format!("cannot be read: {error}"),
    }
}

/// Guesses the encoding of a file with no byte-order mark. TOML opens with ASCII, so a zero byte
/// there means UTF-16.
fn unmarked_encoding(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [0, 1..=127, ..] => UTF_16BE,
        [1..=127, 0, ..] => UTF_16LE,
        _ => UTF_8,
    }
}
