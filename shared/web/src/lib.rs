//! What the web pages and the report share: layout, charts, sessions and forms.
//!
//! A view is a function that gives plain data. The API sends that data as JSON, and a page is
//! the same data put through a template, so the two cannot disagree.

mod arguments;
mod chart;
mod context;
mod download;
mod form;
mod identity;
mod numbers;
mod paging;
mod problem;
mod routes;
mod sessions;
mod site;
mod templates;

pub use chart::STYLES;
pub use download::Download;
pub use form::Form;
pub use identity::Identity;
pub use numbers::slot_labels;
pub use paging::Page;
pub use problem::RequestError;
pub use routes::{NoArguments, Routes};
pub use sessions::{FlashMessage, secret};
pub use site::{SignInLink, Site, SiteConfig};
pub use templates::Templates;
