//! The sessions of signed-in visitors. They are kept in memory, so a restart signs everyone out.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use serde::Serialize;
use sha2::{Digest, Sha256};
use tokio::time::Instant;
use wattcommons_runtime::http::RateLimit;

use crate::Identity;

pub(crate) const LIFETIME: Duration = Duration::from_secs(12 * 3600);
/// The most sessions that one person may have. A further sign-in ends the oldest.
const SESSIONS_EACH: usize = 16;
/// The most notices that may wait for one session.
const NOTICES_EACH: usize = 16;
/// A person may make this many requests at once, and then one each `REFILL`.
const BURST: u32 = 200;
const REFILL: Duration = Duration::from_millis(50);

/// A message that is shown once, on the page to which a form leads.
#[derive(Clone, Default, Serialize)]
pub struct FlashMessage {
    pub headline: String,
    pub details: Vec<String>,
    /// Further parts, each with its heading and its lines.
    pub sections: Vec<(String, Vec<String>)>,
    /// A secret, such as a new token, that is shown for the visitor to copy.
    pub secret: Option<String>,
    /// Links to pass on, each with its heading. They are shown with their QR codes.
    pub links: Vec<(String, String)>,
    /// The name of the refused form's field that is at fault.
    pub field: Option<String>,
    /// Whether the form was taken, but with something to heed.
    pub is_warning: bool,
    pub failed: bool,
    /// The page to go to, if it is not the one that the form came from.
    #[serde(skip)]
    pub next: Option<String>,
    /// The fields of a refused form, so that they need not be typed again.
    pub entered: Option<HashMap<String, String>>,
}

#[derive(Clone)]
pub(crate) struct BrowserSession {
    pub id: String,
    pub who: Identity,
    /// The token used to sign in, or `None` after a sign-in link. It is checked again on each
    /// request, so revoking a token ends its sessions.
    pub token: Option<String>,
    /// The CSRF token, which every form must send back.
    pub csrf: String,
    ends: Instant,
}

#[derive(Default)]
pub(crate) struct Sessions {
    /// Each session, with the notices that wait for it by their page's path.
    open: HashMap<String, (BrowserSession, HashMap<String, FlashMessage>)>,
    people: HashMap<Identity, Person>,
    /// The visitor that each unused sign-in link is for, keyed by the link's secret.
    pub tickets: HashMap<String, Identity>,
}

#[derive(Default)]
struct Person {
    sessions: VecDeque<String>,
    allowance: RateLimit,
}

/// Generates a secret of 256 random bits, in hex.
pub fn secret() -> String {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes).expect("the system has randomness");
    const_hex::encode(bytes)
}

fn derived(purpose: &str, secret: &str) -> String {
    const_hex::encode(Sha256::digest(format!("wattcommons {purpose} {secret}")))
}

impl FlashMessage {
    pub fn done(headline: impl Into<String>) -> Self {
        Self {
            headline: headline.into(),
            ..Self::default()
        }
    }
}

impl Sessions {
    pub fn begin(&mut self, who: Identity, token: Option<String>) -> String {
        self.begin_as(secret(), who, token)
    }

    /// Returns the session of a browser that has no session's cookie, and is known by `key` instead. It begins
    /// anew whenever it has ended, and its forms stay valid.
    pub fn resume(
        &mut self,
        key: &str,
        who: Identity,
        token: Option<String>,
    ) -> Option<BrowserSession> {
        let id = derived("session", key);
        self.find(&id).or_else(|| {
            let id = self.begin_as(id, who, token);
            self.find(&id)
        })
    }

    fn begin_as(&mut self, id: String, who: Identity, token: Option<String>) -> String {
        let person = self.people.entry(who.clone()).or_default();
        person.sessions.retain(|it| *it != id);
        if person.sessions.len() == SESSIONS_EACH
            && let Some(oldest) = person.sessions.pop_front()
        {
            self.open.remove(&oldest);
        }
        person.sessions.push_back(id.clone());
        let session = BrowserSession {
            id: id.clone(),
            who,
            // A form in an older tab still works after the next sign-in with the same token.
            csrf: token
                .as_deref()
                .map_or_else(secret, |it| derived("csrf", it)),
            token,
            ends: Instant::now() + LIFETIME,
        };
        self.open.insert(id.clone(), (session, HashMap::new()));
        id
    }

    pub fn find(&self, id: &str) -> Option<BrowserSession> {
        let (session, _) = self.open.get(id)?;
        (Instant::now() < session.ends).then(|| session.clone())
    }

    pub fn end(&mut self, id: &str) {
        self.open.remove(id);
    }

    /// Ends all of a person's sessions.
    pub fn end_all(&mut self, who: &Identity) {
        self.open.retain(|_, (session, _)| session.who != *who);
    }

    /// Leaves a notice for one page, so that no other page or tab takes it away.
    pub fn leave_notice(&mut self, id: &str, path: &str, notice: FlashMessage) {
        if let Some((_, notices)) = self.open.get_mut(id) {
            if notices.len() >= NOTICES_EACH {
                notices.clear();
            }
            notices.insert(path.to_owned(), notice);
        }
    }

    pub fn take_notice(&mut self, id: &str, path: &str) -> Option<FlashMessage> {
        self.open.get_mut(id)?.1.remove(path)
    }

    /// Whether this person may make another request now.
    pub fn allow(&mut self, who: &Identity) -> bool {
        let person = self.people.entry(who.clone()).or_default();
        person.allowance.spend(BURST, REFILL)
    }
}
