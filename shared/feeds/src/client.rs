//! Sends one feed's requests within its limits, and keeps its key out of every message.

use std::collections::VecDeque;

use jiff::{SignedDuration, Timestamp};

use crate::error::{FeedError, excerpt};

/// The network and the clock.
pub trait Transport: Send {
    /// Sends a GET request, and follows no redirect. The address may hold a key, so it must not be
    /// logged. An error is the reason why no reply came.
    fn get(&mut self, url: &str) -> Result<Reply, String>;
    fn now(&self) -> Timestamp;
    fn sleep_until(&mut self, instant: Timestamp);
}

pub struct Reply {
    pub status: u16,
    /// The value of the header `Retry-After`.
    pub retry_after: Option<String>,
    pub body: String,
}

/// How hard a request is tried.
#[derive(Clone, Copy)]
pub struct Patience {
    /// How often a request is sent at most, when the feed is busy or down.
    pub tries: u32,
    /// The longest wait before a request. One that would have to wait longer fails.
    pub longest_wait: SignedDuration,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct RateLimit {
    pub requests: usize,
    pub per: SignedDuration,
    /// The pause after a status of 429 that states none.
    pub ban: SignedDuration,
}

/// What a feed has been asked lately.
#[derive(Default)]
pub(crate) struct RequestLog {
    sent: VecDeque<Timestamp>,
    refused_until: Option<Timestamp>,
}

pub(crate) struct Client<'a> {
    pub transport: &'a mut dyn Transport,
    pub log: &'a mut RequestLog,
    pub limit: RateLimit,
    pub patience: Patience,
    /// The address that replaces the feed's own scheme and host.
    pub url: Option<&'a str>,
    /// The name of the key's query parameter, and the key.
    pub key: Option<(&'static str, String)>,
}

impl RateLimit {
    pub const fn each_minute(requests: usize) -> Self {
        Self {
            requests,
            per: SignedDuration::from_mins(1),
            ban: SignedDuration::from_mins(1),
        }
    }
}

impl Reply {
    /// Returns the body of a successful reply that has one.
    pub(crate) fn text(&self) -> Result<&str, FeedError> {
        let body = self.body.trim_start_matches('\u{feff}').trim();
        match self.status {
            200 | 204 if body.is_empty() => Err(FeedError::empty()),
            200 => Ok(body),
            _ => Err(self.refusal(body)),
        }
    }

    /// Makes the error for this reply's status. `reason` is what the feed says about it.
    pub(crate) fn refusal(&self, reason: &str) -> FeedError {
        let advice = match self.status {
            401 | 403 => ", so check `key_file` and the account",
            300..=399 => ", a redirect, so set `url` to the new address",
            400 | 404 => ", so check the feed's options",
            _ => "",
        };
        let reason = match excerpt(reason) {
            page if page.is_empty() || page.starts_with('<') => String::new(),
            reason => format!(": {reason}"),
        };
        let status = self.status;
        FeedError::Unavailable(format!("it answered with status {status}{advice}{reason}"))
    }
}

impl Client<'_> {
    /// Requests a path with its query from `origin`, the feed's own scheme and host. A reply that
    /// says "too many requests" or tells of a server's fault is never returned.
    pub fn get(&mut self, origin: &str, path: &str) -> Result<Reply, FeedError> {
        let mut url = format!("{}{path}", self.url.unwrap_or(origin));
        if let Some((name, key)) = &self.key {
            url += &format!("&{name}={key}");
        }
        let mut tries = 0;
        loop {
            self.await_turn()?;
            tries += 1;
            let outcome = self.transport.get(&url);
            let now = self.transport.now();
            let failure = match outcome {
                Err(cause) => {
                    let cause = excerpt(&self.without_key(cause));
                    FeedError::Unavailable(format!("it cannot be reached: {cause}"))
                }
                Ok(mut reply) => {
                    reply.body = self.without_key(reply.body);
                    let stated = reply.retry_after.as_deref();
                    let stated = stated.and_then(|it| retry_time(it, now));
                    self.log.refused_until = match reply.status {
                        429 => stated.or(Some(now + self.limit.ban)),
                        500.. => stated,
                        _ => return Ok(reply),
                    };
                    reply.refusal(&reply.body)
                }
            };
            let is_too_long = |until: Timestamp| until > now + self.patience.longest_wait;
            if tries >= self.patience.tries || self.log.refused_until.is_some_and(is_too_long) {
                return Err(failure);
            }
            self.transport
                .sleep_until(now + SignedDuration::from_secs(tries.into()));
        }
    }

    /// Waits until the feed's limit and its latest refusal allow another request.
    fn await_turn(&mut self) -> Result<(), FeedError> {
        let (now, log) = (self.transport.now(), &mut *self.log);
        let is_full = log.sent.len() >= self.limit.requests;
        let oldest = log.sent.front().filter(|_| is_full);
        let turn = oldest.map(|at| *at + self.limit.per).max(log.refused_until);
        if let Some(turn) = turn.filter(|turn| *turn > now) {
            if turn > now + self.patience.longest_wait {
                return Err(FeedError::Unavailable(format!(
                    "it takes no more requests until {turn:.0}"
                )));
            }
            self.transport.sleep_until(turn);
        }
        if is_full {
            log.sent.pop_front();
        }
        log.sent.push_back(self.transport.now());
        Ok(())
    }

    /// Removes the key from text, because an error page may repeat the request's address.
    fn without_key(&self, text: String) -> String {
        match &self.key {
            Some((_, key)) => text.replace(key, "[key]"),
            None => text,
        }
    }
}

/// Reads `Retry-After`, which is a number of seconds or a date. A wait is cut to a day, so that one
/// wrong header cannot silence a feed for good.
fn retry_time(header: &str, now: Timestamp) -> Option<Timestamp> {
    let stated = match header.trim().parse::<u32>() {
        Ok(seconds) => now + SignedDuration::from_secs(seconds.into()),
        Err(_) => jiff::fmt::rfc2822::parse(header).ok()?.timestamp(),
    };
    Some(stated.min(now + SignedDuration::from_hours(24)))
}
