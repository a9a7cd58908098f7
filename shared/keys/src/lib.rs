//! A community's keys folder: the secret keys and tokens, the manager's list of members and
//! suppliers in `public.json`, and the NATS permissions that follow from that list.

mod files;
mod folder;
mod listing;
pub mod members;
mod permissions;
pub mod suppliers;

pub use files::replace_file;
pub use folder::{KeyFolder, Secrets, read_directory, read_text, read_token};
pub use permissions::NatsAccounts;
