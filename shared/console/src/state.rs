//! What the views work from.

use std::sync::OnceLock;

use wattcommons_protocol::Directory;
use wattcommons_treasury::Treasury;
use wattcommons_web::Site;

use crate::Bookkeeper;
use crate::cache::DayCache;
use crate::invitations::Invitations;
use crate::pending::PendingChanges;
use crate::staff::Staff;
use crate::tokens::Tokens;

/// What a home is told when it joins.
pub struct JoinSettings {
    /// Reads the manager's list of keys as it is now.
    pub directory: Box<dyn Fn() -> anyhow::Result<Directory> + Send + Sync>,
    /// The address under which members reach this service, if it is not the one that the manager uses.
    pub public_url: Option<String>,
    /// The address under which homes reach NATS.
    pub nats: Option<String>,
    pub nats_authority: Option<String>,
}

pub struct ConsoleState {
    pub service: Box<dyn Bookkeeper>,
    pub cache: DayCache,
    pub tokens: Tokens,
    pub invitations: Invitations,
    pub staff: Staff,
    pub joining: OnceLock<JoinSettings>,
    pub pending: PendingChanges,
    pub member_site: Site,
}

impl ConsoleState {
    pub fn treasury(&self) -> &Treasury {
        self.service.treasury()
    }
}
