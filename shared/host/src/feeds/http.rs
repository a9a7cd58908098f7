//! The feeds' way to the network and the clock.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use ureq::Agent;
use wattcommons_feedback::Progress;
use wattcommons_feeds::{Reply, Transport};
use wattcommons_runtime::WallClock;

const LARGEST_REPLY_BYTES: u64 = 32 << 20;
/// A wait of this length is told to the user.
const LONG_WAIT: Duration = Duration::from_secs(5);

pub struct HttpTransport {
    agent: Agent,
    clock: WallClock,
    progress: Option<Arc<Progress>>,
}

impl HttpTransport {
    pub fn for_command(progress: Arc<Progress>) -> Self {
        Self {
            agent: agent(Duration::from_secs(120)),
            clock: WallClock::default(),
            progress: Some(progress),
        }
    }

    /// The operator's other work waits for a request, so its timeout is short.
    pub fn for_operator(clock: WallClock) -> Self {
        Self {
            agent: agent(Duration::from_secs(20)),
            clock,
            progress: None,
        }
    }
}

impl Transport for HttpTransport {
    fn get(&mut self, url: &str) -> Result<Reply, String> {
        let mut response = self.agent.get(url).call().map_err(|it| it.to_string())?;
        let body = response.body_mut().with_config().limit(LARGEST_REPLY_BYTES);
        let body = body.read_to_vec().map_err(|it| it.to_string())?;
        let retry_after = response.headers().get("retry-after");
        Ok(Reply {
            status: response.status().as_u16(),
            retry_after: retry_after.and_then(|it| Some(it.to_str().ok()?.to_owned())),
            body: String::from_utf8_lossy(&body).into_owned(),
        })
    }

    fn now(&self) -> Timestamp {
        self.clock.now()
    }

    fn sleep_until(&mut self, instant: Timestamp) {
        let wait = self.clock.until(instant);
        if let Some(progress) = self.progress.as_ref().filter(|_| wait >= LONG_WAIT) {
            progress.note(format_args!(
                "Waiting {} s, to keep within the feed's limit.",
                wait.as_secs()
            ));
        }
        std::thread::sleep(wait);
    }
}

/// Builds an HTTP client that uses no proxy and follows no redirect, so that a key goes only to the
/// feed's address.
fn agent(timeout: Duration) -> Agent {
    let settings = Agent::config_builder()
        .http_status_as_error(false)
        .max_redirects(0)
        .proxy(None)
        .user_agent(concat!("wattcommons/", env!("CARGO_PKG_VERSION")))
        .timeout_global(Some(timeout));
    settings.build().into()
}
