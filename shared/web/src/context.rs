//! What a request says about how its pages are to be made: the visitor's language, and the address under which
//! the visitor reaches the site.

use axum::extract::{Request, State};
use axum::http::header;
use axum::middleware::Next;
use axum::response::Response;
use cookie::{Cookie, SameSite};
use wattcommons_language::Language;

const LANGUAGE_COOKIE: &str = "wattcommons-language";
/// The longest time for which browsers keep a cookie.
pub(crate) const COOKIE_LIFETIME: cookie::time::Duration = cookie::time::Duration::days(400);

tokio::task_local! {
    static CONTEXT: PageContext;
}

#[derive(Clone, Default)]
pub(crate) struct PageContext {
    pub language: Option<&'static Language>,
    /// The path under which Home Assistant's ingress shows the site, or nothing.
    pub prefix: String,
}

/// Which parts of a request's context a site heeds.
#[derive(Clone, Copy)]
pub(crate) struct Heeded {
    pub language: bool,
    pub prefix: bool,
}

impl PageContext {
    /// Returns the context of the page that is being answered. The API has the default one.
    pub fn current() -> Self {
        CONTEXT.try_with(Self::clone).unwrap_or_default()
    }
}

/// Takes the language from `?lang=`, which a cookie then remembers, or else from the browser's settings.
pub(crate) async fn provide(
    State(heeded): State<Heeded>,
    request: Request,
    next: Next,
) -> Response {
    let (headers, query) = (request.headers(), request.uri().query().unwrap_or_default());
    let text = |name: &str| {
        headers
            .get(name)
            .and_then(|it| it.to_str().ok())
            .unwrap_or_default()
    };
    let chosen = query
        .split('&')
        .find_map(|it| Language::named(it.strip_prefix("lang=")?));
    let kept = Cookie::split_parse(text("cookie"))
        .flatten()
        .find(|it| it.name() == LANGUAGE_COOKIE);
    let language = chosen
        .or_else(|| Language::named(kept?.value()))
        .or_else(|| Language::accepted(text("accept-language")));
    let is_path = |it: &&str| {
        it.starts_with('/')
            && !it.starts_with("//")
            && it
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"/-_".contains(&byte))
    };
    let prefix = Some(text("x-ingress-path"))
        .filter(is_path)
        .filter(|_| heeded.prefix);
    let context = PageContext {
        language: language.filter(|_| heeded.language),
        prefix: prefix.unwrap_or_default().trim_end_matches('/').to_owned(),
    };
    let mut response = CONTEXT.scope(context, next.run(request)).await;
    let cookie = chosen.map(|it| {
        Cookie::build((LANGUAGE_COOKIE, it.code))
            .path("/")
            .max_age(COOKIE_LIFETIME)
            .same_site(SameSite::Lax)
    });
    if let Some(Ok(value)) = cookie.map(|it| it.to_string().parse()) {
        response.headers_mut().append(header::SET_COOKIE, value);
    }
    response
}
