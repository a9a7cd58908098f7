//! Format versions. Records, messages, stores and `public.json` each have a version of their own. A
//! reader accepts every version up to its newest. A writer uses the oldest version that has the
//! fields it needs, so that an earlier release can still read whatever uses nothing new.

use std::fmt;

use serde::Deserialize;

/// The format version of every question and answer in the markets that released agents know. They
/// accept no other.
pub const MESSAGE_VERSION: u32 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Record,
    Message,
    Store,
    Directory,
}

/// Something that states the version of its format, in a field named `version`.
pub trait Versioned: Sized {
    const FORMAT: Format;

    fn version(&self) -> u32;

    /// Parses the value from JSON. Each type implements this itself, so that its parser is compiled
    /// once and not in every crate that uses it.
    fn from_json(json: &str) -> serde_json::Result<Self>;
}

/// A format version that this release cannot read. The message has no subject ("has format version
/// 9, …"), so the caller puts the name of the file or record before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub struct UnknownVersion {
    format: Format,
    version: u32,
}

#[derive(Debug, thiserror::Error)]
pub enum Unreadable {
    #[error("it {0}")]
    Version(#[from] UnknownVersion),
    #[error("{0}")]
    Json(#[from] serde_json::Error),
}

impl Format {
    pub const fn newest(self) -> u32 {
        match self {
            Self::Record => 3,
            Self::Message => 2,
            Self::Store => 2,
            Self::Directory => 2,
        }
    }

    pub fn check(self, version: u32) -> Result<(), UnknownVersion> {
        let is_known = (1..=self.newest()).contains(&version);
        is_known.then_some(()).ok_or(UnknownVersion {
            format: self,
            version,
        })
    }
}

/// Reads JSON of any known version. If the JSON states a later version, the error says so, whether
/// or not its fields happen to parse.
pub fn read_versioned<T: Versioned>(json: &str) -> Result<T, Unreadable> {
    #[derive(Deserialize)]
    struct Stated {
        version: u32,
    }
    let value = T::from_json(json);
    let version = match &value {
        Ok(value) => Some(value.version()),
        Err(_) => serde_json::from_str(json).ok().map(|it: Stated| it.version),
    };
    version.map_or(Ok(()), |version| T::FORMAT.check(version))?;
    Ok(value?)
}

impl fmt::Display for UnknownVersion {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (version, newest) = (self.version, self.format.newest());
        if version == 0 {
            return write!(out, "has format version 0, which no release writes");
        }
        write!(
            out,
            "has format version {version}, and this release reads up to {newest}: upgrade wattcommons"
        )
    }
}

/// Implements `Versioned` for structs that have a field named `version`.
macro_rules! versioned {
    ($format:ident: $($name:ty),+) => {$(
        impl $crate::Versioned for $name {
            const FORMAT: $crate::Format = $crate::Format::$format;

            fn version(&self) -> u32 {
                self.version
            }

            #[inline(never)]
            fn from_json(json: &str) -> serde_json::Result<Self> {
                serde_json::from_str(json)
            }
        }
    )+};
}
pub(crate) use versioned;
