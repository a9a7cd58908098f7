//! Each service's HTTP listener: `/metrics`, the health probes, and the bearer tokens that guard
//! the other routes.

use std::io::{self, Read};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::{StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use subtle::ConstantTimeEq;
use tokio::net::TcpListener;
use tokio::sync::Mutex;
use tokio::time::Instant;
use tracing::{error, info};

use crate::Metrics;

/// A token may make this many requests at once, and then one each `REFILL`.
const BURST: u32 = 60;
const REFILL: Duration = Duration::from_millis(500);

const LINES_PER_CHUNK: usize = 256;

/// Whether the service can do its job now. `/readyz` shows it.
#[derive(Clone, Default)]
pub struct Readiness {
    ready: Arc<AtomicBool>,
    /// The number of parts, as made by `Readiness::part`, that are not ready.
    waiting: Arc<AtomicUsize>,
    is_part: bool,
}

/// A bearer token, with its own limit on the rate of requests.
#[derive(Clone)]
pub struct Token(Arc<(Box<TokenCheck>, Mutex<RateLimit>)>);

type TokenCheck = dyn Fn(&[u8]) -> bool + Send + Sync;

/// A rate limit, kept as a token bucket.
#[derive(Clone, Copy, Debug)]
pub struct RateLimit {
    /// When the bucket will be full again.
    full_at: Instant,
}

/// Starts to serve `routes`, the metrics and the probes in the background, until the process ends.
/// Returns the address that it listens on.
pub async fn serve(
    address: SocketAddr,
    metrics: Metrics,
    readiness: Readiness,
    routes: Router,
) -> io::Result<SocketAddr> {
    listen(address, with_probes(routes, metrics, readiness)).await
}

pub fn with_probes(routes: Router, metrics: Metrics, readiness: Readiness) -> Router {
    let text = [(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)];
    let ready = metrics.gauge("ready", "1 while /readyz answers that the service is ready");
    let watched = readiness.clone();
    let scrape = async move || {
        ready.set(watched.answer().0.is_success().into());
        (text, metrics.text())
    };
    routes
        .route("/metrics", get(scrape))
        .route("/healthz", get(async || "alive\n"))
        .route("/readyz", get(async move || readiness.answer()))
}

/// Like [`serve`], for routes alone.
pub async fn listen(address: SocketAddr, routes: Router) -> io::Result<SocketAddr> {
    let bound = TcpListener::bind(address).await;
    let listener = bound.map_err(|cause| {
        io::Error::other(format!(
            "cannot listen on {address}: {cause}. Choose another with --listen"
        ))
    })?;
    let address = listener.local_addr()?;
    info!(%address, "listening");
    tokio::spawn(async move {
        if let Err(cause) = axum::serve(
            listener,
            routes.into_make_service_with_connect_info::<SocketAddr>(),
        )
        .await
        {
            error!(%cause, "the HTTP listener stopped");
        }
    });
    Ok(address)
}

/// Routes that can be replaced while they are served.
#[derive(Clone, Default)]
pub struct Switch(tokio::sync::watch::Sender<Router>);

impl Switch {
    pub fn set(&self, routes: Router) {
        drop(self.0.send_replace(routes));
    }

    pub fn router(&self) -> Router {
        let current = self.0.subscribe();
        Router::new().fallback(move |request: Request| {
            tower::ServiceExt::oneshot(current.borrow().clone(), request)
        })
    }
}

/// Streams JSON Lines as the client takes them. A failure cuts the response short.
pub fn json_lines(lines: impl Iterator<Item = io::Result<Vec<u8>>> + Send + 'static) -> Response {
    let chunks = futures_util::stream::unfold(lines, |mut lines| async move {
        let chunk = crate::blocking(|| {
            lines
                .by_ref()
                .take(LINES_PER_CHUNK)
                .try_fold(Vec::new(), |mut chunk, line| {
                    chunk.extend(line?);
                    chunk.push(b'\n');
                    io::Result::Ok(chunk)
                })
        });
        (!chunk.as_ref().is_ok_and(Vec::is_empty)).then_some((chunk, lines))
    });
    (
        [(header::CONTENT_TYPE, "application/jsonl")],
        Body::from_stream(chunks),
    )
        .into_response()
}

/// Sends what `source` gives, a piece at a time.
pub fn streamed(source: impl Read + Send + 'static) -> Body {
    Body::from_stream(futures_util::stream::unfold(
        source,
        |mut source| async move {
            let mut piece = Vec::new();
            let read = crate::blocking(|| source.by_ref().take(1 << 20).read_to_end(&mut piece));
            (!matches!(read, Ok(0))).then(|| (read.map(|_| piece), source))
        },
    ))
}

impl Readiness {
    pub fn set(&self, ready: bool) {
        let changed = self.ready.swap(ready, Ordering::Relaxed) != ready;
        if changed && self.is_part && ready {
            self.waiting.fetch_sub(1, Ordering::Relaxed);
        } else if changed && self.is_part {
            self.waiting.fetch_add(1, Ordering::Relaxed);
        }
    }

    /// Returns the readiness of one part of the service. The service is ready only while all of its
    /// parts are.
    pub fn part(&self) -> Self {
        self.waiting.fetch_add(1, Ordering::Relaxed);
        Self {
            ready: Arc::default(),
            waiting: self.waiting.clone(),
            is_part: true,
        }
    }

    fn answer(&self) -> (StatusCode, &'static str) {
        if self.ready.load(Ordering::Relaxed) && self.waiting.load(Ordering::Relaxed) == 0 {
            (StatusCode::OK, "ready\n")
        } else {
            (StatusCode::SERVICE_UNAVAILABLE, "not ready\n")
        }
    }
}

impl Token {
    pub fn new(secret: &str) -> Self {
        let secret = secret.trim().to_owned();
        Self::checked_by(move |given| secret.as_bytes().ct_eq(given.as_bytes()).into())
    }

    /// Stands for every token that `check` accepts.
    pub fn checked_by(check: impl Fn(&str) -> bool + Send + Sync + 'static) -> Self {
        let check = move |given: &[u8]| str::from_utf8(given).is_ok_and(&check);
        Self(Arc::new((Box::new(check), Mutex::default())))
    }

    /// Lets only requests that bear one of the tokens reach the routes.
    pub fn guard(tokens: Vec<Self>, routes: Router) -> Router {
        routes.route_layer(middleware::from_fn_with_state(Arc::new(tokens), admit))
    }

    pub fn is(&self, given: &[u8]) -> bool {
        !given.is_empty() && (self.0.0)(given)
    }
}

impl RateLimit {
    /// Spends one unit, and returns `false` if none is left. The bucket holds `burst` units, and
    /// regains one in each `refill`.
    pub fn spend(&mut self, burst: u32, refill: Duration) -> bool {
        let now = Instant::now();
        let after = self.full_at.max(now) + refill;
        let allowed = after <= now + refill * burst;
        if allowed {
            self.full_at = after;
        }
        allowed
    }

    /// Gives one unit back.
    pub fn refund(&mut self, refill: Duration) {
        self.full_at = self.full_at.checked_sub(refill).unwrap_or(self.full_at);
    }
}

impl Default for RateLimit {
    fn default() -> Self {
        Self {
            full_at: Instant::now(),
        }
    }
}

async fn admit(State(tokens): State<Arc<Vec<Token>>>, request: Request, next: Next) -> Response {
    let given = request
        .headers()
        .get(header::AUTHORIZATION)
        .and_then(|value| value.as_bytes().strip_prefix(b"Bearer "));
    let Some(token) = tokens
        .iter()
        .find(|token| token.is(given.unwrap_or_default()))
    else {
        return (
            StatusCode::UNAUTHORIZED,
            [(header::WWW_AUTHENTICATE, "Bearer")],
            "the token is missing, or does not allow this\n",
        )
            .into_response();
    };
    if !token.0.1.lock().await.spend(BURST, REFILL) {
        return (
            StatusCode::TOO_MANY_REQUESTS,
            [(header::RETRY_AFTER, "1")],
            "too many requests: the limit is two a second\n",
        )
            .into_response();
    }
    next.run(request).await
}
