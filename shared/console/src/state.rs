//! What the views work from.

use wattcommons_treasury::Treasury;
use wattcommons_web::Site;

use crate::Bookkeeper;
use crate::cache::DayCache;
use crate::pending::PendingChanges;
use crate::tokens::Tokens;

pub struct ConsoleState {
    pub service: Box<dyn Bookkeeper>,
    pub cache: DayCache,
    pub tokens: Tokens,
    pub pending: PendingChanges,
    pub member_site: Site,
}

impl ConsoleState {
    pub fn treasury(&self) -> &Treasury {
        self.service.treasury()
    }
}
