//! Turns views and actions into a site's routes. Each is behind the site's guard.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use axum::body::Bytes;
use axum::extract::{DefaultBodyLimit, RawPathParams, Request};
use axum::http::{StatusCode, Uri};
use axum::middleware::{from_fn_with_state, map_response};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::{get, post};
use axum::{Extension, Json, Router};
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use subtle::ConstantTimeEq;
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};
use wattcommons_runtime::blocking;
use wattcommons_runtime::openapi::{Operation, Payload};

use crate::site::{RouteKind, Visitor, guard, harden};
use crate::{Download, FlashMessage, Form, Identity, RequestError, Site};

/// How long to wait for a view. A page that takes longer says so and reloads itself, while the work
/// goes on.
const PATIENCE: Duration = Duration::from_secs(2);
const RETRY: Duration = Duration::from_millis(50);

pub struct Routes<S> {
    site: Site,
    state: Arc<S>,
    pages: Router,
    api: Router,
    operations: Vec<Operation>,
}

/// The arguments of a view that takes none.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NoArguments {}

/// A view function, which is given the shared state, the visitor's identity and the request's
/// arguments.
type ViewFn<S, Q, V> = fn(&S, &Identity, Q) -> Result<V>;

type RequestArguments = BTreeMap<String, String>;

impl<S: Send + Sync + 'static> Routes<S> {
    pub fn new(site: &Site, state: Arc<S>) -> Self {
        let leaving = site.clone();
        let sign_out = async move |Extension(visitor): Extension<Visitor>, request: Request| {
            if let Err(problem) = submitted(&visitor, request).await {
                return leaving.refuse(problem, frame(&visitor));
            }
            if let Some(session) = &visitor.session {
                leaving.sessions().end(&session.id);
            }
            leaving.leave()
        };
        let lost = site.clone();
        let unknown = async move |Extension(visitor): Extension<Visitor>| {
            let problem = RequestError::new(StatusCode::NOT_FOUND, "there is no such page");
            lost.refuse(problem, frame(&visitor))
        };
        let base = site.base();
        Self {
            pages: Router::new()
                .route(&format!("{base}/sign-out"), post(sign_out))
                .route(&format!("{base}/"), get(async move || Redirect::to(base)))
                .route(&format!("{base}/{{*rest}}"), get(unknown)),
            api: Router::new(),
            operations: Vec::new(),
            site: site.clone(),
            state,
        }
    }

    /// Serves one view both as JSON at `api`, and as a page at `page` below the site's path.
    pub fn view<Q, V>(
        self,
        api: &str,
        page: &str,
        template: &'static str,
        view: ViewFn<S, Q, V>,
    ) -> Self
    where
        Q: DeserializeOwned + JsonSchema + 'static,
        V: Serialize + JsonSchema + Send + 'static,
    {
        self.json(api, view).page(page, template, view)
    }

    pub fn json<Q, V>(mut self, path: &str, view: ViewFn<S, Q, V>) -> Self
    where
        Q: DeserializeOwned + JsonSchema + 'static,
        V: Serialize + JsonSchema + Send + 'static,
    {
        let state = self.state.clone();
        let handler =
            async move |Extension(visitor): Extension<Visitor>, path: RawPathParams, uri: Uri| {
                let viewed = compute(state, view, visitor.who, arguments(&path, &uri)).await;
                viewed.map(Json)
            };
        self.api = self.api.route(path, get(handler));
        let operation = Operation::get(path, Payload::json::<V>());
        self.operations.push(operation.parameters::<Q>());
        self
    }

    pub fn page<Q, V>(mut self, path: &str, template: &'static str, view: ViewFn<S, Q, V>) -> Self
    where
        Q: DeserializeOwned + 'static,
        V: Serialize + Send + 'static,
    {
        let (site, state) = (self.site.clone(), self.state.clone());
        let handler =
            async move |Extension(visitor): Extension<Visitor>, path: RawPathParams, uri: Uri| {
                let mut page = frame(&visitor);
                page["path"] = json!(uri.path());
                page["query"] = json!(query(&uri));
                let viewed = compute(state, view, visitor.who, arguments(&path, &uri));
                let Ok(viewed) = timeout(PATIENCE, viewed).await else {
                    return site.refuse(RequestError::pending(), page);
                };
                let notice = |id: &str| site.sessions().take_notice(id, uri.path());
                page["notice"] = json!(visitor.session.and_then(|it| notice(&it.id)));
                match viewed {
                    Ok(view) => {
                        page["view"] = json!(view);
                        blocking(|| site.render(StatusCode::OK, template, page))
                    }
                    Err(problem) => site.refuse(problem, page),
                }
            };
        self.pages = self.pages.route(&self.site.base_and(path), get(handler));
        self
    }

    /// Serves a file at `page` below the site's path, and at `api` if that is given.
    pub fn download<Q>(
        mut self,
        api: Option<&str>,
        page: &str,
        view: ViewFn<S, Q, Download>,
    ) -> Self
    where
        Q: DeserializeOwned + JsonSchema + 'static,
    {
        let (site, state) = (self.site.clone(), self.state.clone());
        let for_page =
            async move |Extension(visitor): Extension<Visitor>, path: RawPathParams, uri: Uri| {
                let file = compute(state, view, visitor.who.clone(), arguments(&path, &uri)).await;
                file.map_err(|problem| site.refuse(problem, frame(&visitor)))
            };
        self.pages = self.pages.route(&self.site.base_and(page), get(for_page));
        if let Some(route) = api {
            let state = self.state.clone();
            let for_api = async move |Extension(visitor): Extension<Visitor>,
                                      path: RawPathParams,
                                      uri: Uri| {
                compute(state, view, visitor.who, arguments(&path, &uri)).await
            };
            self.api = self.api.route(route, get(for_api));
            self.operations
                .push(Operation::get(route, Payload::Download).parameters::<Q>());
        }
        self
    }

    /// Takes a JSON body, and answers with JSON.
    pub fn action<B, V>(mut self, path: &str, act: ViewFn<S, B, V>) -> Self
    where
        B: DeserializeOwned + JsonSchema + 'static,
        V: Serialize + JsonSchema + Send + 'static,
    {
        let state = self.state.clone();
        let handler = async move |Extension(visitor): Extension<Visitor>, body: Bytes| {
            let parse = move || {
                let mut json = serde_json::Deserializer::from_slice(&body);
                let body = serde_path_to_error::deserialize(&mut json);
                body.map_err(|cause| RequestError::invalid(format_args!("the body: {cause}")))
            };
            let done = retry_while_busy(move || act(&state, &visitor.who, parse()?)).await;
            done.map(Json)
        };
        self.api = self.api.route(path, post(handler));
        let (body, answer) = (Payload::json::<B>(), Payload::json::<V>());
        self.operations.push(Operation::post(path, body, answer));
        self
    }

    /// Takes a form of up to `bytes`, and shows the outcome on the page that the form names as `back`.
    pub fn form(
        mut self,
        path: &str,
        bytes: usize,
        act: fn(&S, &Identity, &Form) -> Result<FlashMessage>,
    ) -> Self {
        let (site, state) = (self.site.clone(), self.state.clone());
        let handler = async move |Extension(visitor): Extension<Visitor>, request: Request| {
            let form = match submitted(&visitor, request).await {
                Ok(form) => Arc::new(form),
                Err(problem) => return site.refuse(problem.with_limit(bytes), frame(&visitor)),
            };
            let (sent, who) = (form.clone(), visitor.who.clone());
            let outcome = retry_while_busy(move || act(&state, &who, &sent)).await;
            conclude(&site, &visitor, &form, outcome)
        };
        let handler = post(handler).layer(DefaultBodyLimit::max(bytes));
        self.pages = self.pages.route(&self.site.base_and(path), handler);
        self
    }

    /// Says what the API route that was added last does.
    pub fn about(mut self, summary: &'static str) -> Self {
        let last = self.operations.pop().map(|it| it.about(summary));
        self.operations.extend(last);
        self
    }

    /// Describes the API routes, which the token of this name opens.
    pub fn operations(self, token: &'static str) -> Vec<Operation> {
        let operations = self.operations.into_iter();
        operations.map(|it| it.tokens(&[token])).collect()
    }

    pub fn finish(self) -> Router {
        let guarded = |routes: Router, kind| {
            routes.route_layer(from_fn_with_state((self.site.clone(), kind), guard))
        };
        guarded(self.pages, RouteKind::Pages)
            .merge(guarded(self.api, RouteKind::Api))
            .merge(self.site.public_routes())
            .route_layer(map_response(harden))
    }
}

impl Site {
    fn base_and(&self, path: &str) -> String {
        format!("{}{path}", self.base())
    }
}

/// Returns the values that the layout template needs for a signed-in visitor.
fn frame(visitor: &Visitor) -> Value {
    let csrf = visitor.session.as_ref().map(|session| &*session.csrf);
    json!({ "signed_in": true, "csrf": csrf.unwrap_or_default() })
}

/// Parses the query string. Empty values are dropped, because a form sends them for fields that
/// were left blank.
fn query(uri: &Uri) -> RequestArguments {
    let pairs = serde_urlencoded::from_str(uri.query().unwrap_or_default());
    let mut pairs: RequestArguments = pairs.unwrap_or_default();
    pairs.retain(|_, value| !value.is_empty());
    pairs
}

fn arguments(path: &RawPathParams, uri: &Uri) -> RequestArguments {
    let mut arguments = query(uri);
    arguments.extend(path.iter().map(|(name, value)| (name.into(), value.into())));
    arguments
}

async fn compute<S, Q, V>(
    state: Arc<S>,
    view: ViewFn<S, Q, V>,
    who: Identity,
    arguments: RequestArguments,
) -> Result<V, RequestError>
where
    S: Send + Sync + 'static,
    Q: DeserializeOwned + 'static,
    V: Send + 'static,
{
    let parse = move || {
        let text = serde_urlencoded::to_string(&arguments)?;
        serde_urlencoded::from_str(&text).map_err(|cause| {
            let message = format_args!("the address cannot be read: {cause}");
            anyhow::Error::new(RequestError::new(StatusCode::BAD_REQUEST, message))
        })
    };
    retry_while_busy(move || view(&state, &who, parse()?)).await
}

/// Runs `work` on a blocking thread, and retries for as long as it fails with `RequestError::busy`.
async fn retry_while_busy<V: Send + 'static>(
    work: impl Fn() -> Result<V> + Send + Sync + 'static,
) -> Result<V, RequestError> {
    let work = Arc::new(work);
    loop {
        let work = work.clone();
        let outcome = spawn_blocking(move || work()).await;
        match outcome
            .unwrap_or_else(|cause| Err(cause.into()))
            .map_err(RequestError::of)
        {
            Err(problem) if problem.is_pending() => sleep(RETRY).await,
            outcome => return outcome,
        }
    }
}

async fn submitted(visitor: &Visitor, request: Request) -> Result<Form, RequestError> {
    let form = Form::read(request).await?;
    let given = form.text("csrf").unwrap_or_default().as_bytes();
    match &visitor.session {
        Some(session) if bool::from(session.csrf.as_bytes().ct_eq(given)) => Ok(form),
        _ => Err(Form::foreign()),
    }
}

/// Stores a form's outcome for the next page and redirects there, so that a reload does not send
/// the form again.
fn conclude(
    site: &Site,
    visitor: &Visitor,
    form: &Form,
    outcome: Result<FlashMessage, RequestError>,
) -> Response {
    let notice = outcome.unwrap_or_else(|problem| FlashMessage {
        headline: "Nothing was changed".into(),
        details: vec![problem.message],
        failed: true,
        entered: Some(form.fields.clone()),
        ..FlashMessage::default()
    });
    let next = site
        .own_page(notice.next.as_deref().or(form.text("back")))
        .to_owned();
    if let Some(session) = visitor
        .session
        .as_ref()
        .filter(|_| !notice.headline.is_empty())
    {
        let path = next.split(['?', '#']).next().unwrap_or_default();
        site.sessions().leave_notice(&session.id, path, notice);
    }
    Redirect::to(&next).into_response()
}
