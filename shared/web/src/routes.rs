//! Turns views and actions into a site's routes. Each is behind the site's guard, unless it is added as open.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use axum::body::Bytes;
use axum::extract::{DefaultBodyLimit, RawPathParams, Request};
use axum::http::{StatusCode, Uri};
use axum::middleware::{from_fn_with_state, map_response_with_state};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Extension, Json, Router};
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::json;
use subtle::ConstantTimeEq;
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};
use wattcommons_language::{Language, phrase};
use wattcommons_runtime::blocking;
use wattcommons_runtime::openapi::{Operation, Payload};

use crate::arguments::{Arguments, query};
use crate::context::PageContext;
use crate::site::{RouteKind, Visitor, guard, harden, redirect};
use crate::{Download, FlashMessage, Form, Identity, RequestError, Site};

/// How long to wait for a view. A page that takes longer says so and reloads itself, while the work
/// goes on.
const PATIENCE: Duration = Duration::from_secs(2);
const RETRY: Duration = Duration::from_millis(50);

pub struct Routes<S> {
    site: Site,
    state: Arc<S>,
    pages: Router,
    open_pages: Router,
    api: Router,
    open_api: Router,
    operations: Vec<Operation>,
}

/// The arguments of a view that takes none.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NoArguments {}

/// A view function, which is given the shared state, the visitor's identity and the request's
/// arguments.
type ViewFn<S, Q, V> = fn(&S, &Identity, Q) -> Result<V>;

impl<S: Send + Sync + 'static> Routes<S> {
    pub fn new(site: &Site, state: Arc<S>) -> Self {
        let lost = site.clone();
        let unknown = async move |Extension(visitor): Extension<Visitor>| {
            let problem = RequestError::new(StatusCode::NOT_FOUND, phrase("there is no such page"));
            lost.refuse(problem, lost.frame(&visitor))
        };
        let base = site.base();
        Self {
            pages: Router::new()
                .route(&format!("{base}/"), get(async move || redirect(base)))
                .route(&format!("{base}/{{*rest}}"), get(unknown)),
            open_pages: site.public_routes(),
            api: Router::new(),
            open_api: Router::new(),
            operations: Vec::new(),
            site: site.clone(),
            state,
        }
    }

    /// Goes on with views that work from another state.
    pub fn with_state<T>(self, state: Arc<T>) -> Routes<T> {
        let Self {
            site,
            pages,
            open_pages,
            api,
            open_api,
            operations,
            ..
        } = self;
        Routes {
            site,
            state,
            pages,
            open_pages,
            api,
            open_api,
            operations,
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
                let viewed = compute(state, view, visitor.who, Arguments::of(&path, &uri)).await;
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
                let mut page = site.frame(&visitor);
                page["path"] = json!(uri.path());
                page["query"] = json!(query(&uri));
                let viewed = compute(
                    state,
                    view,
                    visitor.who,
                    Arguments::of(&path, &uri).known_to::<Q>(),
                );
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
                let file = compute(
                    state,
                    view,
                    visitor.who.clone(),
                    Arguments::of(&path, &uri).known_to::<Q>(),
                )
                .await;
                file.map_err(|problem| site.refuse(problem, site.frame(&visitor)))
            };
        self.pages = self.pages.route(&self.site.base_and(page), get(for_page));
        if let Some(route) = api {
            let state = self.state.clone();
            let for_api = async move |Extension(visitor): Extension<Visitor>,
                                      path: RawPathParams,
                                      uri: Uri| {
                compute(state, view, visitor.who, Arguments::of(&path, &uri)).await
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
                Err(problem) => {
                    return site.refuse(problem.with_limit(bytes), site.frame(&visitor));
                }
            };
            let (sent, who) = (form.clone(), visitor.who.clone());
            let outcome = retry_while_busy(move || act(&state, &who, &sent)).await;
            conclude(&site, &visitor, &form, outcome)
        };
        let handler = post(handler).layer(DefaultBodyLimit::max(bytes));
        self.pages = self.pages.route(&self.site.base_and(path), handler);
        self
    }

    /// Serves a page to anyone, with one button. `act` returns the token under which the browser is then signed in.
    pub fn open_page<Q, V>(
        mut self,
        path: &str,
        template: &'static str,
        view: fn(&S, Q) -> Result<V>,
        act: fn(&S, Q) -> Result<String>,
    ) -> Self
    where
        Q: DeserializeOwned + 'static,
        V: Serialize + Send + 'static,
    {
        let (site, state) = (self.site.clone(), self.state.clone());
        let show = async move |path: RawPathParams, uri: Uri| {
            let arguments = Arguments::of(&path, &uri).known_to::<Q>();
            match retry_while_busy(move || view(&state, arguments.parse()?)).await {
                Ok(view) => site.render(
                    StatusCode::OK,
                    template,
                    json!({ "view": view, "query": {} }),
                ),
                Err(problem) => site.refuse(problem, json!({ "query": {} })),
            }
        };
        let (site, state) = (self.site.clone(), self.state.clone());
        let take = async move |path: RawPathParams, request: Request| {
            let arguments = Arguments::of(&path, request.uri()).known_to::<Q>();
            let entered = async {
                let form = Form::read(request).await?;
                let token = retry_while_busy(move || act(&state, arguments.parse()?)).await?;
                Ok(site.remember(token, form.origin.starts_with("https:"), None))
            };
            entered
                .await
                .unwrap_or_else(|problem| site.refuse(problem, json!({})))
        };
        self.open_pages = self
            .open_pages
            .route(&self.site.base_and(path), get(show).post(take));
        self
    }

    /// Takes a body from anyone, and answers with JSON. The body must prove who sends it.
    pub fn open_action(
        mut self,
        path: &str,
        bytes: usize,
        act: fn(&S, &[u8]) -> Result<Vec<u8>>,
    ) -> Self {
        let state = self.state.clone();
        let handler = async move |body: Bytes| {
            let answer = retry_while_busy(move || act(&state, &body)).await;
            answer.map(|it| ([(axum::http::header::CONTENT_TYPE, "application/json")], it))
        };
        self.open_api = self
            .open_api
            .route(path, post(handler).layer(DefaultBodyLimit::max(bytes)));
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
        let api = match self.api.has_routes() {
            true => guarded(self.api, RouteKind::Api),
            false => self.api,
        };
        let pages = guarded(self.pages, RouteKind::Pages).merge(self.open_pages);
        let all = self
            .site
            .with_context(pages)
            .merge(api)
            .merge(self.open_api);
        all.route_layer(map_response_with_state(self.site.clone(), harden))
    }
}

impl Site {
    fn base_and(&self, path: &str) -> String {
        format!("{}{path}", self.base())
    }
}

async fn compute<S, Q, V>(
    state: Arc<S>,
    view: ViewFn<S, Q, V>,
    who: Identity,
    arguments: Arguments,
) -> Result<V, RequestError>
where
    S: Send + Sync + 'static,
    Q: DeserializeOwned + 'static,
    V: Send + 'static,
{
    retry_while_busy(move || view(&state, &who, arguments.parse()?)).await
}

/// Runs `work` on a blocking thread, and retries for as long as it fails with `RequestError::busy`.
async fn retry_while_busy<V: Send + 'static>(
    work: impl Fn() -> Result<V> + Send + Sync + 'static,
) -> Result<V, RequestError> {
    let (work, language) = (Arc::new(work), PageContext::current().language);
    loop {
        let work = work.clone();
        let outcome = spawn_blocking(move || Language::within(language, &*work)).await;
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
        headline: phrase("Nothing was changed").into(),
        details: vec![problem.message],
        field: problem.field,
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
    redirect(&next).into_response()
}
