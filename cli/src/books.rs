//! The options that name the books which a command changes or lists: a data folder, or a live service.

use std::io::{BufReader, Read};
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;
use jiff::Timestamp;
use serde::de::DeserializeOwned;
use wattcommons_books::Surface;
use wattcommons_feedback::bad_input;
use wattcommons_host::DataFolder;
use wattcommons_keys::KeyFolder;
use wattcommons_treasury::{ChangeOutcome, ChangeRequest, Treasury};

use crate::remote::{Remote, ServiceClient};

#[derive(Args)]
#[group(skip)]
#[command(group = clap::ArgGroup::new("from").required(true))]
pub struct BooksOptions {
    /// A data folder
    #[arg(long, value_name = "DIR", group = "from")]
    data: Option<PathBuf>,
    /// The keys folder [default: keys in the data folder]
    #[arg(long, value_name = "DIR", requires = "data")]
    keys: Option<PathBuf>,
    #[command(flatten)]
    remote: Remote,
}

pub enum OpenBooks<'a> {
    Folder(Box<Treasury>),
    Service(ServiceClient<'a>),
}

impl BooksOptions {
    pub fn open(&self, community: Option<PathBuf>) -> Result<OpenBooks<'_>> {
        let Some(path) = &self.data else {
            if community.is_some() {
                return Err(bad_input(
                    "a live service goes by its own community file: leave yours out",
                ));
            }
            return Ok(OpenBooks::Service(
                self.remote.service().context("no source is given")?,
            ));
        };
        let folder = DataFolder::new(path);
        let keys = KeyFolder::new(&self.keys.clone().unwrap_or_else(|| folder.keys()));
        Ok(OpenBooks::Folder(Box::new(folder.treasury(
            folder.books()?,
            &keys,
            community,
        )?)))
    }

    pub fn folder(&self) -> Option<DataFolder> {
        self.data.as_deref().map(DataFolder::new)
    }

    /// Like [`Self::open`], for work that cannot be done without the community file.
    pub fn open_with(&self, community: Option<PathBuf>, how: &str) -> Result<OpenBooks<'_>> {
        if self.data.is_some() && community.is_none() {
            return Err(bad_input(format_args!(
                "this needs the community file: {how}"
            )));
        }
        self.open(community)
    }
}

impl OpenBooks<'_> {
    pub fn apply(&self, request: &ChangeRequest) -> Result<ChangeOutcome> {
        match self {
            Self::Folder(treasury) => treasury.apply(request, Surface::Command, Timestamp::now()),
            Self::Service(service) => apply_at(service, request),
        }
    }

    /// Reads a list from the folder, or from the service's route.
    pub fn list<T: DeserializeOwned>(
        &self,
        route: &str,
        query: Vec<(&str, String)>,
        local: impl FnOnce(&Treasury) -> Result<T>,
    ) -> Result<T> {
        match self {
            Self::Folder(treasury) => local(treasury),
            Self::Service(service) => parse(service.get_with(route, query)?),
        }
    }

    /// Like [`Self::list`], for a file.
    pub fn file(
        &self,
        route: &str,
        query: Vec<(&str, String)>,
        local: impl FnOnce(&Treasury) -> Result<Vec<u8>>,
    ) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        match self {
            Self::Folder(treasury) => return local(treasury),
            Self::Service(service) => service.get_with(route, query)?.read_to_end(&mut bytes)?,
        };
        Ok(bytes)
    }
}

/// Has a live service make or preview a change.
pub fn apply_at(service: &ServiceClient<'_>, request: &ChangeRequest) -> Result<ChangeOutcome> {
    parse(service.post_json("/v1/changes", &serde_json::to_value(request)?)?)
}

pub fn parse<T: DeserializeOwned>(answer: impl Read) -> Result<T> {
    serde_json::from_reader(BufReader::new(answer)).context("the answer is not settlement's")
}
