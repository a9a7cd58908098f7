//! A site: one audience's pages under one path, with their sign-in and access checks.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use axum::Router;
use axum::extract::{Query, Request, State};
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, Uri, header};
use axum::middleware::Next;
use axum::response::{Html, IntoResponse, Redirect, Response};
use axum::routing::get;
use cookie::{Cookie, CookieBuilder, SameSite};
use serde::Serialize;
use serde_json::{Value, json};
use wattcommons_runtime::blocking;

use crate::form::header_text;
use crate::sessions::{BrowserSession, LIFETIME, Sessions, secret};
use crate::templates::STYLE;
use crate::{Form, Identity, RequestError, Templates};

const SCRIPT: &str = include_str!("../assets/console.js");
const HEADERS: [(&str, &str); 4] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src data:; connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    ),
    ("cache-control", "no-store"),
    ("referrer-policy", "same-origin"),
    ("x-content-type-options", "nosniff"),
];

#[derive(Clone)]
pub struct Site(Arc<SiteState>);

/// A site's path, and the labels and links that its pages show.
#[derive(Serialize)]
pub struct SiteConfig {
    /// The path under which the site is served, such as `/manager`.
    pub base: &'static str,
    /// The audience's name as the pages show it, such as "Manager".
    pub role: &'static str,
    pub community: String,
    /// A sentence for the sign-in page on where a visitor finds the token.
    pub hint: &'static str,
    /// The navigation tabs, each with its name and its path below `base`.
    pub tabs: &'static [(&'static str, &'static str)],
    /// The link text and path of another audience's site on the same listener.
    pub neighbour: Option<(&'static str, &'static str)>,
}

/// A sign-in link that works only once, so that a copy in a log or a browser's history is worth
/// nothing.
pub struct SignInLink {
    site: Site,
    ticket: String,
}

/// A visitor who has been authenticated, by a token or by a session.
#[derive(Clone)]
pub(crate) struct Visitor {
    pub who: Identity,
    /// The visitor's session, or `None` for a request that carries the token itself.
    pub session: Option<BrowserSession>,
}

/// Whether routes are pages, which also take a session's cookie, or the API, which does not.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum RouteKind {
    Pages,
    Api,
}

type TokenCheck = dyn Fn(&str) -> anyhow::Result<Option<Identity>> + Send + Sync;

struct SiteState {
    config: SiteConfig,
    templates: Templates,
    check_token: Box<TokenCheck>,
    sessions: Mutex<Sessions>,
}

impl Site {
    /// Creates a site. `check_token` returns the identity that a token belongs to, or `None` if the token
    /// is not valid.
    pub fn new(
        config: SiteConfig,
        templates: Templates,
        check_token: impl Fn(&str) -> anyhow::Result<Option<Identity>> + Send + Sync + 'static,
    ) -> Self {
        Self(Arc::new(SiteState {
            config,
            templates,
            check_token: Box::new(check_token),
            sessions: Mutex::default(),
        }))
    }

    pub fn link(&self, who: &Identity) -> SignInLink {
        let (site, ticket) = (self.clone(), secret());
        self.sessions().tickets.insert(ticket.clone(), who.clone());
        SignInLink { site, ticket }
    }

    /// Signs a person out everywhere, whether they came by a token or by a link.
    pub fn sign_out(&self, who: &Identity) {
        self.sessions().end_all(who);
    }

    /// Sends visitors of `/` to this site.
    pub fn as_front_page(&self) -> Router {
        let base = self.base();
        Router::new().route("/", get(async move || Redirect::to(base)))
    }

    pub(crate) fn base(&self) -> &'static str {
        self.0.config.base
    }

    /// Returns `address` if it is one of this site's pages, and otherwise the first page.
    pub(crate) fn own_page<'a>(&self, address: Option<&'a str>) -> &'a str {
        let is_own = |it: &&str| {
            let rest = it.strip_prefix(self.base());
            rest.is_some_and(|it| it.is_empty() || it.starts_with(['/', '?']))
                && it.bytes().all(|byte| byte.is_ascii_graphic())
        };
        address.filter(is_own).unwrap_or(self.base())
    }

    pub(crate) fn sessions(&self) -> MutexGuard<'_, Sessions> {
        let sessions = self.0.sessions.lock();
        sessions.unwrap_or_else(PoisonError::into_inner)
    }

    /// The routes that need no token. They show no data.
    pub(crate) fn public_routes(&self) -> Router {
        let asset =
            |kind, text: &'static str| get(async move || ([(header::CONTENT_TYPE, kind)], text));
        let at = |name| format!("{}/{name}", self.base());
        Router::new()
            .route(&at("style.css"), asset("text/css; charset=utf-8", STYLE))
            .route(&at("console.js"), asset("text/javascript", SCRIPT))
            .route(&at("sign-in"), get(follow_link).post(sign_in))
            .with_state(self.clone())
    }

    pub(crate) fn render(&self, status: StatusCode, template: &str, mut page: Value) -> Response {
        page["site"] = json!(self.0.config);
        match self.0.templates.render(template, &page) {
            Ok(html) => (status, Html(html)).into_response(),
            Err(cause) => RequestError::of(cause).into_response(),
        }
    }

    pub(crate) fn refuse(&self, problem: RequestError, mut page: Value) -> Response {
        if let Some((template, view)) = problem.page.map(|it| *it) {
            page["view"] = view;
            return self.render(StatusCode::OK, template, page);
        }
        page["problem"] = json!({ "status": problem.status.as_u16(), "message": problem.message });
        self.render(problem.status, "problem.html", page)
    }

    /// Sets the cookie of a session, and sends the browser to the page that it had asked for.
    fn enter(&self, session: String, headers: &HeaderMap, next: Option<&str>) -> Response {
        let is_secure = header_text(headers, "x-forwarded-proto") == Some("https")
            || header_text(headers, "origin").is_some_and(|origin| origin.starts_with("https:"));
        let lifetime = cookie::time::Duration::seconds(LIFETIME.as_secs().cast_signed());
        self.redirect_with(
            self.cookie(session).max_age(lifetime).secure(is_secure),
            next,
        )
    }

    /// Removes the session's cookie, and sends the browser to the site's first page.
    pub(crate) fn leave(&self) -> Response {
        self.redirect_with(self.cookie(String::new()).removal(), None)
    }

    fn cookie(&self, session: String) -> CookieBuilder<'static> {
        let cookie = Cookie::build((self.cookie_name(), session)).path(self.base());
        cookie.http_only(true).same_site(SameSite::Lax)
    }

    fn redirect_with(&self, cookie: CookieBuilder<'_>, next: Option<&str>) -> Response {
        let headers = [(header::SET_COOKIE, cookie.to_string())];
        (headers, Redirect::to(self.own_page(next))).into_response()
    }

    fn cookie_name(&self) -> String {
        format!("wattcommons{}", self.base().replace('/', "-"))
    }

    fn whose(&self, token: &str) -> Result<Option<Identity>, RequestError> {
        blocking(|| (self.0.check_token)(token)).map_err(RequestError::of)
    }

    fn visitor(
        &self,
        kind: RouteKind,
        headers: &HeaderMap,
    ) -> Result<Option<Visitor>, RequestError> {
        if let Some(given) = header_text(headers, "authorization") {
            let who = given.strip_prefix("Bearer ").map(|token| self.whose(token));
            let who = who.transpose()?.flatten();
            return Ok(who.map(|who| Visitor { who, session: None }));
        }
        let name = self.cookie_name();
        let cookies = header_text(headers, "cookie").filter(|_| kind == RouteKind::Pages);
        let cookies = Cookie::split_parse(cookies.unwrap_or_default()).flatten();
        let session = cookies
            .filter(|it| it.name() == name)
            .find_map(|it| self.sessions().find(it.value()));
        let Some(session) = session else {
            return Ok(None);
        };
        if let Some(token) = &session.token
            && self.whose(token)?.as_ref() != Some(&session.who)
        {
            return Ok(None);
        }
        Ok(Some(Visitor {
            who: session.who.clone(),
            session: Some(session),
        }))
    }

    fn ask_for_token(&self, complaint: Option<&str>, next: Option<&str>) -> Response {
        let page = json!({ "complaint": complaint, "next": self.own_page(next) });
        let page = self.render(StatusCode::UNAUTHORIZED, "sign-in.html", page);
        ([(header::WWW_AUTHENTICATE, "Bearer")], page).into_response()
    }
}

impl SignInLink {
    pub fn path(&self) -> String {
        format!("{}/sign-in?once={}", self.site.base(), self.ticket)
    }

    pub fn is_used(&self) -> bool {
        !self.site.sessions().tickets.contains_key(&self.ticket)
    }
}

pub(crate) async fn guard(
    State((site, kind)): State<(Site, RouteKind)>,
    mut request: Request,
    next: Next,
) -> Response {
    match (site.visitor(kind, request.headers()), kind) {
        (Err(problem), _) => problem.into_response(),
        (Ok(None), RouteKind::Pages) if request.method() == Method::POST => {
            let from =
                header_text(request.headers(), "referer").and_then(|it| it.parse::<Uri>().ok());
            let next = from
                .as_ref()
                .and_then(Uri::path_and_query)
                .map(|it| it.as_str());
            site.ask_for_token(Some("You were signed out, so nothing was changed."), next)
        }
        (Ok(None), RouteKind::Pages) => {
            site.ask_for_token(None, request.uri().path_and_query().map(|it| it.as_str()))
        }
        (Ok(None), RouteKind::Api) => (
            StatusCode::UNAUTHORIZED,
            [(header::WWW_AUTHENTICATE, "Bearer")],
            "the token is missing, or does not allow this\n",
        )
            .into_response(),
        (Ok(Some(visitor)), _) if !site.sessions().allow(&visitor.who) => (
            StatusCode::TOO_MANY_REQUESTS,
            [(header::RETRY_AFTER, "1")],
            "too many requests: the limit is twenty a second\n",
        )
            .into_response(),
        (Ok(Some(visitor)), _) => {
            request.extensions_mut().insert(visitor);
            next.run(request).await
        }
    }
}

pub(crate) async fn harden(mut response: Response) -> Response {
    for (name, value) in HEADERS {
        let value = HeaderValue::from_static(value);
        response.headers_mut().insert(name, value);
    }
    response
}

async fn follow_link(
    State(site): State<Site>,
    Query(query): Query<HashMap<String, String>>,
    headers: HeaderMap,
) -> Response {
    let ticket = query.get("once");
    let who = ticket.and_then(|ticket| site.sessions().tickets.remove(ticket));
    if let Some(who) = who {
        let session = site.sessions().begin(who, None);
        site.enter(session, &headers, None)
    } else if ticket.is_none() || matches!(site.visitor(RouteKind::Pages, &headers), Ok(Some(_))) {
        Redirect::to(site.base()).into_response()
    } else {
        site.ask_for_token(
            Some("That link has been used. The command that printed it has printed a new one."),
            None,
        )
    }
}

async fn sign_in(State(site): State<Site>, request: Request) -> Response {
    let headers = request.headers().clone();
    let attempt = Form::read(request).await.and_then(|form| {
        let token = form.text("token").unwrap_or_default().to_owned();
        Ok((site.whose(&token)?, token, form))
    });
    match attempt {
        Ok((Some(who), token, form)) => {
            let session = site.sessions().begin(who, Some(token));
            site.enter(session, &headers, form.text("next"))
        }
        Ok((None, _, form)) => site.ask_for_token(
            Some("That token does not open these pages."),
            form.text("next"),
        ),
        Err(problem) => site.refuse(problem, json!({})),
    }
}
