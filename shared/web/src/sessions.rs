//! Who is signed in. It is kept in memory, so a restart signs everyone out.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use serde::Serialize;
use tokio::time::Instant;
use wattcommons_runtime::http::Allowance;

pub(crate) const LIFETIME: Duration = Duration::from_secs(12 * 3600);
/// One more sign-in ends a person's oldest session.
const SESSIONS_EACH: usize = 16;
/// A person may make this many requests at once, and then one each `REFILL`.
const BURST: u32 = 200;
const REFILL: Duration = Duration::from_millis(50);

/// What the next page tells the visitor, once.
#[derive(Clone, Default, Serialize)]
pub struct Notice {
    pub headline: String,
    pub details: Vec<String>,
    /// Shown for copying.
    pub secret: Option<String>,
    pub failed: bool,
    /// The fields of a refused form, so that they need not be typed again.
    pub entered: Option<HashMap<String, String>>,
}

#[derive(Clone)]
pub(crate) struct Session {
    pub id: String,
    pub who: String,
    /// It is checked again on each request, so a revoked token ends its sessions. A link has none.
    pub token: Option<String>,
    /// Every form must send this back.
    pub csrf: String,
    ends: Instant,
}

#[derive(Default)]
pub(crate) struct Sessions {
    open: HashMap<String, (Session, Option<Notice>)>,
    people: HashMap<String, Person>,
    /// Whom each unused link signs in.
    pub tickets: HashMap<String, String>,
}

#[derive(Default)]
struct Person {
    sessions: VecDeque<String>,
    allowance: Allowance,
}

/// 256 random bits, in hex.
pub fn secret() -> String {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes).expect("the system has randomness");
    hex::encode(bytes)
}

impl Notice {
    pub fn done(headline: impl Into<String>) -> Self {
        Self {
            headline: headline.into(),
            ..Self::default()
        }
    }
}

impl Sessions {
    pub fn begin(&mut self, who: String, token: Option<String>) -> String {
        let (id, person) = (secret(), self.people.entry(who.clone()).or_default());
        if person.sessions.len() == SESSIONS_EACH
            && let Some(oldest) = person.sessions.pop_front()
        {
            self.open.remove(&oldest);
        }
        person.sessions.push_back(id.clone());
        let session = Session {
            id: id.clone(),
            who,
            token,
            csrf: secret(),
            ends: Instant::now() + LIFETIME,
        };
        self.open.insert(id.clone(), (session, None));
        id
    }

    pub fn find(&self, id: &str) -> Option<Session> {
        let (session, _) = self.open.get(id)?;
        (Instant::now() < session.ends).then(|| session.clone())
    }

    pub fn end(&mut self, id: &str) {
        self.open.remove(id);
    }

    /// Leaves a notice for the session's next page, and returns the one that was there.
    pub fn swap_notice(&mut self, id: &str, notice: Option<Notice>) -> Option<Notice> {
        std::mem::replace(&mut self.open.get_mut(id)?.1, notice)
    }

    /// Whether this person may make another request now.
    pub fn allow(&mut self, who: &str) -> bool {
        let person = self.people.entry(who.to_owned()).or_default();
        person.allowance.spend(BURST, REFILL)
    }
}
