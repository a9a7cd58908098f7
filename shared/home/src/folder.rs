//! A home's folder: its key, what it was told when it joined, and the file that describes it.

use std::fs::{self, DirBuilder};
use std::io::ErrorKind;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use wattcommons_keys::replace_file;
use wattcommons_protocol::{Signer, Welcome};

pub(crate) const JOINED: &str = "joined.json";
pub(crate) const HOME_FILE: &str = "home.toml";
pub(crate) const AUTHORITY: &str = "nats-ca.pem";

#[derive(Clone)]
pub struct HomeFolder(PathBuf);

#[derive(Clone, Serialize, Deserialize)]
pub struct Joined {
    /// The address of the community's settlement service.
    pub service: String,
    pub welcome: Welcome,
    /// The secret half of the home's key.
    pub(crate) seed: String,
    /// The hash of the invitation's secret.
    pub(crate) invitation: String,
}

impl HomeFolder {
    pub fn create(path: &Path) -> Result<Self> {
        let made = DirBuilder::new().recursive(true).mode(0o700).create(path);
        made.with_context(|| format!("cannot write {}", path.display()))?;
        Ok(Self(path.to_owned()))
    }

    pub fn joined(&self) -> Result<Option<Joined>> {
        self.read(JOINED)
    }

    pub fn home_file(&self) -> PathBuf {
        self.path(HOME_FILE)
    }

    pub fn authority(&self, joined: &Joined) -> Option<PathBuf> {
        joined
            .welcome
            .nats_authority
            .as_ref()
            .map(|_| self.path(AUTHORITY))
    }

    /// Returns the token for the home's pages, which is made the first time.
    pub fn token(&self) -> Result<String> {
        if !self.path("home.token").exists() {
            self.write("home.token", &(wattcommons_web::secret() + "\n"))?;
        }
        wattcommons_keys::read_token(&self.path("home.token"))
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    pub(crate) fn read<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        let place = || format!("cannot read {}", self.path(name).display());
        match fs::read(self.path(name)) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(None),
            bytes => serde_json::from_slice(&bytes.with_context(place)?).with_context(place),
        }
    }

    /// Replaces a file at once, readable only by its owner.
    pub(crate) fn write(&self, name: &str, text: &str) -> Result<()> {
        replace_file(&self.path(name), text.as_bytes(), 0o600)
    }
}

impl Joined {
    pub fn signer(&self) -> Result<Signer> {
        Ok(Signer::from_seed(&self.seed)?)
    }
}
