//! A site: one audience's pages under one path, with their sign-in and access checks.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use axum::Router;
use axum::extract::{ConnectInfo, Query, Request, State};
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, Uri, header};
use axum::middleware::Next;
use axum::response::{AppendHeaders, Html, IntoResponse, Redirect, Response};
use axum::routing::{get, post};
use cookie::{Cookie, CookieBuilder, SameSite};
use serde::Serialize;
use serde_json::{Value, json};
use wattcommons_language::{Language, phrase};
use wattcommons_runtime::blocking;

use crate::context::{COOKIE_LIFETIME, Heeded, PageContext};
use crate::form::{header_text, is_secure};
use crate::sessions::{BrowserSession, LIFETIME, Sessions, secret};
use crate::templates::STYLE;
use crate::{Form, Identity, RequestError, Templates};

const SCRIPT: &str = include_str!("../assets/console.js");
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src data:; connect-src 'self'; form-action 'self'; base-uri 'none'";
const HEADERS: [(&str, &str); 3] = [
    ("cache-control", "no-store"),
    ("referrer-policy", "same-origin"),
    ("x-content-type-options", "nosniff"),
];

#[derive(Clone)]
pub struct Site(Arc<SiteState>);

/// A site's path, and the labels and links that its pages show.
#[derive(Default, Serialize)]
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
    /// Whether the pages come in the visitor's language.
    pub is_translated: bool,
    /// The address of Home Assistant's ingress, which has signed its visitors in as the owner. Nobody else gets in.
    #[serde(skip)]
    pub ingress: Option<IpAddr>,
    /// Says whether a visitor may send a request of a method to a path. Without it, every visitor may.
    #[serde(skip)]
    pub may: Option<fn(&Identity, &Method, &str) -> bool>,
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
    /// The community's name, if it was not known at first.
    later_name: std::sync::OnceLock<String>,
    /// The key of the one session that all visitors through the ingress share.
    ingress_key: String,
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
            later_name: Default::default(),
            ingress_key: secret(),
        }))
    }

    pub fn link(&self, who: &Identity) -> SignInLink {
        let (site, ticket) = (self.clone(), secret());
        self.sessions().tickets.insert(ticket.clone(), who.clone());
        SignInLink { site, ticket }
    }

    /// Names the community of a site that began without one.
    pub fn rename(&self, community: &str) {
        self.0.later_name.get_or_init(|| community.to_owned());
    }

    /// Signs a person out everywhere, whether they came by a token or by a link.
    pub fn sign_out(&self, who: &Identity) {
        self.sessions().end_all(who);
    }

    /// Sends visitors of `/` to this site.
    pub fn as_front_page(&self) -> Router {
        let base = self.base();
        self.with_context(Router::new().route("/", get(async move || redirect(base))))
    }

    pub(crate) fn with_context(&self, routes: Router) -> Router {
        let SiteConfig {
            is_translated,
            ingress,
            ..
        } = self.0.config;
        let heeded = Heeded {
            language: is_translated,
            prefix: ingress.is_some(),
        };
        routes.route_layer(axum::middleware::from_fn_with_state(
            heeded,
            crate::context::provide,
        ))
    }

    pub(crate) fn allows(&self, who: &Identity, method: &Method, path: &str) -> bool {
        self.0.config.may.is_none_or(|may| may(who, method, path))
    }

    /// Returns the values that the layout template needs for a signed-in visitor.
    pub(crate) fn frame(&self, visitor: &Visitor) -> Value {
        let (csrf, who) = (
            visitor.session.as_ref().map(|session| &*session.csrf),
            &visitor.who,
        );
        let tabs =
            self.0.config.tabs.iter().filter(|(_, tail)| {
                self.allows(who, &Method::GET, &format!("{}{tail}", self.base()))
            });
        json!({
            "signed_in": true,
            "csrf": csrf.unwrap_or_default(),
            "tabs": Vec::from_iter(tabs),
            "only_reads": !self.allows(who, &Method::POST, self.base()),
            "may_sign_out": csrf.is_some() && self.0.config.ingress.is_none(),
            "is_owner": *who == Identity::Owner,
        })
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
            .route(&at("sign-out"), post(sign_out))
            .with_state(self.clone())
    }

    pub(crate) fn render(&self, status: StatusCode, template: &str, mut page: Value) -> Response {
        let PageContext { language, prefix } = PageContext::current();
        page["site"] = json!(self.0.config);
        page["site"]["base"] = json!(prefix + self.base());
        page["site"]["community"] =
            json!(self.0.later_name.get().unwrap_or(&self.0.config.community));
        page["language"] = json!(language.map_or("en", |it| it.code));
        page["languages"] = Language::all()
            .iter()
            .map(|it| json!([it.code, it.name]))
            .collect();
        match Language::within(language, || self.0.templates.render(template, &page)) {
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
        let lifetime = cookie::time::Duration::seconds(LIFETIME.as_secs().cast_signed());
        let cookie = self.cookie(self.cookie_name(), session).max_age(lifetime);
        self.redirect_with([cookie.secure(is_secure(headers))], next)
    }

    /// Keeps a browser signed in for as long as a token is valid, in place of any session that it has.
    pub(crate) fn remember(&self, token: String, is_secure: bool, next: Option<&str>) -> Response {
        let kept = self
            .cookie(self.token_cookie_name(), token)
            .max_age(COOKIE_LIFETIME);
        self.redirect_with(
            [
                kept.secure(is_secure),
                self.cookie(self.cookie_name(), String::new()).removal(),
            ],
            next,
        )
    }

    fn cookie(&self, name: String, value: String) -> CookieBuilder<'static> {
        let cookie = Cookie::build((name, value)).path(self.base());
        cookie.http_only(true).same_site(SameSite::Lax)
    }

    fn redirect_with<const N: usize>(
        &self,
        cookies: [CookieBuilder<'_>; N],
        next: Option<&str>,
    ) -> Response {
        let headers = AppendHeaders(cookies.map(|it| (header::SET_COOKIE, it.to_string())));
        (headers, redirect(self.own_page(next))).into_response()
    }

    fn token_cookie_name(&self) -> String {
        self.cookie_name() + "-token"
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
        let cookies = header_text(headers, "cookie").filter(|_| kind == RouteKind::Pages);
        let named = |name: String| {
            let cookies = Cookie::split_parse(cookies.unwrap_or_default()).flatten();
            cookies
                .filter(move |it| it.name() == name)
                .map(|it| it.value().to_owned())
        };
        let mut session = named(self.cookie_name()).find_map(|id| self.sessions().find(&id));
        if let Some(BrowserSession {
            token: Some(token),
            who,
            ..
        }) = &session
            && self.whose(token)?.as_ref() != Some(who)
        {
            session = None;
        }
        if let (None, Some(token)) = (&session, named(self.token_cookie_name()).next())
            && let Some(who) = self.whose(&token)?
        {
            session = self.sessions().resume(&token, who, Some(token.clone()));
        }
        if self.0.config.ingress.is_some() && kind == RouteKind::Pages {
            session = self
                .sessions()
                .resume(&self.0.ingress_key, Identity::Owner, None);
        }
        Ok(session.map(|session| Visitor {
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
    let peer = request
        .extensions()
        .get::<ConnectInfo<SocketAddr>>()
        .map(|it| it.0.ip().to_canonical());
    if site
        .0
        .config
        .ingress
        .is_some_and(|ingress| peer != Some(ingress))
    {
        return (
            StatusCode::FORBIDDEN,
            "these pages are served only through Home Assistant\n",
        )
            .into_response();
    }
    match (site.visitor(kind, request.headers()), kind) {
        (Err(problem), _) => problem.into_response(),
        (Ok(None), RouteKind::Pages) if request.method() == Method::POST => {
            let from =
                header_text(request.headers(), "referer").and_then(|it| it.parse::<Uri>().ok());
            let next = from
                .as_ref()
                .and_then(Uri::path_and_query)
                .map(|it| it.as_str());
            site.ask_for_token(
                Some(phrase("You were signed out, so nothing was changed.")),
                next,
            )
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
        (Ok(Some(visitor)), _)
            if !site.allows(&visitor.who, request.method(), request.uri().path()) =>
        {
            let problem =
                RequestError::new(StatusCode::FORBIDDEN, "your sign-in does not allow this");
            match kind {
                RouteKind::Pages => site.refuse(problem, site.frame(&visitor)),
                RouteKind::Api => problem.into_response(),
            }
        }
        (Ok(Some(visitor)), _) => {
            request.extensions_mut().insert(visitor);
            next.run(request).await
        }
    }
}

/// Sends the browser to a path of this listener.
pub(crate) fn redirect(path: &str) -> Redirect {
    Redirect::to(&(PageContext::current().prefix + path))
}

pub(crate) async fn harden(State(site): State<Site>, mut response: Response) -> Response {
    // Home Assistant shows an add-on's pages in a frame of its own site.
    let framers = if site.0.config.ingress.is_some() {
        "self"
    } else {
        "none"
    };
    if let Ok(policy) = format!("{POLICY}; frame-ancestors '{framers}'").parse() {
        response
            .headers_mut()
            .insert(header::CONTENT_SECURITY_POLICY, policy);
    }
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
        redirect(site.base()).into_response()
    } else {
        site.ask_for_token(
            Some(phrase(
                "That link has been used. The command that printed it has printed a new one.",
            )),
            None,
        )
    }
}

/// Signing out needs no secret of the session's, so it works from a page of any age.
async fn sign_out(State(site): State<Site>, request: Request) -> Response {
    let visitor = site.visitor(RouteKind::Pages, request.headers());
    if let Err(problem) = Form::read(request).await {
        return site.refuse(problem, json!({}));
    }
    if let Ok(Some(Visitor {
        session: Some(session),
        ..
    })) = visitor
    {
        site.sessions().end(&session.id);
    }
    let names = [site.cookie_name(), site.token_cookie_name()];
    site.redirect_with(
        names.map(|name| site.cookie(name, String::new()).removal()),
        None,
    )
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
            Some(phrase("That token does not open these pages.")),
            form.text("next"),
        ),
        Err(problem) => site.refuse(problem, json!({})),
    }
}
