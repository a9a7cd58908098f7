//! Who a visitor is.

use anyhow::{Context, Result};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Identity {
    /// The holder of the site's own token, who may see all that the site has.
    Owner,
    /// Someone who may see only what goes by this name.
    Named(String),
}

impl Identity {
    pub fn may_see(&self, name: &str) -> bool {
        match self {
            Self::Owner => true,
            Self::Named(own) => own == name,
        }
    }

    /// Returns the visitor's name, for a view that shows people their own data.
    pub fn name(&self) -> Result<&str> {
        let name = match self {
            Self::Owner => None,
            Self::Named(name) => Some(name.as_str()),
        };
        name.context("the site's owner has no data of their own")
    }
}
