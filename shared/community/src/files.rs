//! The data files that a key names: a path, a folder, a table with reading options, or a list.

use std::path::PathBuf;
use std::sync::LazyLock;

use serde_json::{Map, Value as Json};
use toml::de::DeValue;
use wattcommons_formats::{Mapping, data_files};

use crate::document::{KeyPosition, unreadable};
use crate::error::InputError;
use crate::table::TomlValue;

#[derive(Clone, Debug)]
pub(crate) struct DataFiles {
    pub key: KeyPosition,
    named: Vec<DataFile>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct DataFile {
    pub path: PathBuf,
    pub mapping: Mapping,
}

/// The names of the reading options. They are taken from `Mapping`, so that a new option needs no
/// change here.
static OPTIONS: LazyLock<Vec<String>> =
    LazyLock::new(|| match serde_json::to_value(Mapping::default()) {
        Ok(Json::Object(options)) => options.into_iter().map(|(name, _)| name).collect(),
        _ => Vec::new(),
    });

impl DataFiles {
    pub fn read(value: TomlValue<'_>) -> Result<Self, InputError> {
        let wanted = "a path, { file = \"…\" } with reading options, or a list of those";
        let named: Vec<DataFile> = match value.items(wanted) {
            Ok(items) => items
                .map(|item| DataFile::read(item, wanted))
                .collect::<Result<_, _>>()?,
            Err(_) => vec![DataFile::read(value, wanted)?],
        };
        if named.is_empty() {
            return Err(value.expected(wanted));
        }
        Ok(Self {
            key: value.key(),
            named,
        })
    }

    /// Returns the paths that the key names, before any folder is expanded.
    pub fn named(&self) -> &[DataFile] {
        &self.named
    }

    /// Expands one entry of [`Self::named`]: a file gives itself, and a folder gives its files in
    /// order of name.
    pub fn list(&self, named: &DataFile) -> Result<Vec<DataFile>, InputError> {
        let fault = |problem: &str| {
            let path = named.path.display();
            self.key
                .fault(format_args!("names {path}, which {problem}"))
        };
        let paths = data_files(&named.path).map_err(|error| fault(&unreadable(&error)))?;
        if paths.is_empty() {
            return Err(fault("holds no files: put the data in it"));
        }
        let file = |path| DataFile {
            path,
            mapping: named.mapping.clone(),
        };
        Ok(paths.into_iter().map(file).collect())
    }
}

impl DataFile {
    fn read(value: TomlValue<'_>, wanted: &str) -> Result<Self, InputError> {
        if value.raw().is_str() {
            return Ok(Self {
                path: value.path()?,
                mapping: Mapping::default(),
            });
        }
        let mut keys = vec!["file"];
        keys.extend(OPTIONS.iter().map(String::as_str));
        let table = value.table(wanted)?.with_keys(&keys)?;
        let mut options = Map::new();
        for name in OPTIONS.iter() {
            if let Some(value) = table.get(name) {
                options.insert(name.clone(), read_option(name, value)?);
            }
        }
        Ok(Self {
            path: table.need("file", "\"export.csv\"")?.path()?,
            mapping: serde_json::from_value(options.into())
                .map_err(|error| table.place.fault(error))?,
        })
    }
}

/// Reads one option, and checks it on its own so that an error names its key.
fn read_option(name: &str, value: TomlValue<'_>) -> Result<Json, InputError> {
    let accepted = |option: Json| {
        serde_json::from_value::<Mapping>(serde_json::json!({ name: option }))
            .map(|_| option)
            .map_err(|error| value.fault(format_args!("cannot be used: {error}")))
    };
    match value.raw() {
        DeValue::Boolean(flag) => accepted((*flag).into()),
        // An integer is tried as text first, because `Mapping` holds a column's number and a
        // meter's id as strings.
        DeValue::Integer(number) => {
            accepted(number.as_str().into()).or_else(|_| accepted(value.whole()?.into()))
        }
        _ => accepted(value.text()?.into()),
    }
}
