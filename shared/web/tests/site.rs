//! A site with one view and one form, driven through its router.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use anyhow::{Result, bail};
use axum::Router;
use axum::body::{Body, to_bytes};
use axum::http::{HeaderMap, Request};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};
use tower::ServiceExt;
use wattcommons_web::{
    FlashMessage, Form, Identity, NoArguments, Page, RequestError, Routes, Site, SiteConfig,
    Templates,
};

const TEMPLATES: &[(&str, &str)] = &[(
    "notes.html",
    r#"{% extends "layout.html" %}{% from "parts.html" import guard %}{% block main %}<form>{{ guard() }}</form>{% endblock %}{% block footer %}{{ view.notes|join(",") }}{% endblock %}"#,
)];

#[derive(Default)]
struct Notes {
    written: Mutex<Vec<String>>,
    is_revoked: AtomicBool,
}

struct Served {
    site: Site,
    router: Router,
    notes: Arc<Notes>,
}

struct Answer {
    status: u16,
    headers: HeaderMap,
    body: String,
}

#[derive(Deserialize, JsonSchema)]
struct Failure {
    is_private: bool,
}

fn list(notes: &Notes, who: &Identity, _: NoArguments) -> Result<Value> {
    Ok(json!({ "notes": *notes.written.lock().unwrap(), "sees_all": who.may_see("anyone") }))
}

fn add(notes: &Notes, _: &Identity, form: &Form) -> Result<FlashMessage> {
    notes
        .written
        .lock()
        .unwrap()
        .push(form.need("note", "The note")?);
    Ok(FlashMessage::done("Noted"))
}

fn fail(_: &Notes, _: &Identity, failure: Failure) -> Result<()> {
    if failure.is_private {
        bail!("a secret");
    }
    Err(RequestError::absent("no such note"))
}

impl Served {
    fn new() -> Self {
        let config = SiteConfig {
            base: "/notes",
            role: "Notes",
            community: "Town".into(),
            ..SiteConfig::default()
        };
        let notes = Arc::<Notes>::default();
        let checked = notes.clone();
        let site = Site::new(config, Templates::new(TEMPLATES), move |token| {
            Ok(match token {
                "all" => Some(Identity::Owner),
                "own" if !checked.is_revoked.load(Ordering::Relaxed) => {
                    Some(Identity::Named("a".into()))
                }
                _ => None,
            })
        });
        let router = Routes::new(&site, notes.clone())
            .view("/v1/notes", "", "notes.html", list)
            .json("/v1/fail", fail)
            .form("/add", 1024, add)
            .finish();
        Self {
            site,
            router,
            notes,
        }
    }

    /// Sends a GET, or a POST if there is a form.
    async fn ask(&self, path: &str, headers: &[(&str, &str)], form: Option<&str>) -> Answer {
        let mut request = Request::builder()
            .uri(path)
            .method(form.map_or("GET", |_| "POST"));
        for (name, value) in headers {
            request = request.header(*name, *value);
        }
        let request = request
            .body(Body::from(form.unwrap_or_default().to_owned()))
            .unwrap();
        let (parts, body) = self
            .router
            .clone()
            .oneshot(request)
            .await
            .unwrap()
            .into_parts();
        let body = to_bytes(body, usize::MAX).await.unwrap();
        Answer {
            status: parts.status.as_u16(),
            headers: parts.headers,
            body: String::from_utf8(body.into()).unwrap(),
        }
    }

    /// Signs in, and returns the session's cookie and the token that its forms must send back.
    async fn sign_in(&self) -> (String, String) {
        let cookie = self
            .ask("/notes/sign-in", &[], Some("token=own"))
            .await
            .cookie();
        let page = self.ask("/notes", &[("cookie", &cookie)], None).await.body;
        let (_, after) = page.split_once(r#"name="csrf" value=""#).unwrap();
        (cookie, format!("csrf={}", &after[..64]))
    }
}

impl Answer {
    fn cookie(&self) -> String {
        let cookie = self.headers["set-cookie"].to_str().unwrap();
        cookie.split(';').next().unwrap().to_owned()
    }
}

#[tokio::test]
async fn the_api_takes_a_token_and_never_a_cookie() {
    let served = Served::new();
    for (token, sees_all) in [("Bearer all", true), ("Bearer own", false)] {
        let answer = served
            .ask("/v1/notes", &[("authorization", token)], None)
            .await;
        assert_eq!(
            serde_json::from_str::<Value>(&answer.body).unwrap()["sees_all"],
            sees_all
        );
    }
    let (cookie, _) = served.sign_in().await;
    for header in [
        ("authorization", "Bearer wrong"),
        ("authorization", "all"),
        ("cookie", &cookie),
    ] {
        assert_eq!(
            served.ask("/v1/notes", &[header], None).await.status,
            401,
            "{header:?}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_session_ends_on_signing_out_with_its_token_or_after_twelve_hours() {
    for ending in ["sign-out", "revoked", "expired"] {
        let served = Served::new();
        let (cookie, csrf) = served.sign_in().await;
        let among_others = format!("broken; theme=dark; {cookie}");
        let headers = [("cookie", &*among_others)];
        assert_eq!(served.ask("/notes", &headers, None).await.status, 200);
        match ending {
            "sign-out" => {
                let left = served.ask("/notes/sign-out", &headers, Some(&csrf)).await;
                assert_eq!(left.cookie(), "wattcommons-notes=");
            }
            "revoked" => served.notes.is_revoked.store(true, Ordering::Relaxed),
            _ => tokio::time::advance(std::time::Duration::from_secs(12 * 3600)).await,
        }
        assert_eq!(
            served.ask("/notes", &headers, None).await.status,
            401,
            "{ending}"
        );
    }
}

#[tokio::test]
async fn a_link_signs_in_once() {
    let served = Served::new();
    let link = served.site.link(&Identity::Owner);
    let cookie = served.ask(&link.path(), &[], None).await.cookie();
    assert!(link.is_used());
    assert_eq!(
        served
            .ask("/notes", &[("cookie", &cookie)], None)
            .await
            .status,
        200
    );
    assert_eq!(served.ask(&link.path(), &[], None).await.status, 401);
}

#[tokio::test]
async fn only_the_sites_own_form_counts_and_its_text_stays_text() {
    let served = Served::new();
    let (cookie, csrf) = served.sign_in().await;
    let (own, note) = (("cookie", &*cookie), format!("{csrf}&note=<script>"));
    let too_long = format!("{csrf}&note={}", "x".repeat(2_000));
    let refused = [
        (vec![own], "csrf=0&note=forged", 403),
        (vec![own, ("sec-fetch-site", "cross-site")], &note, 403),
        (vec![own], &too_long, 413),
        (vec![], &note, 401),
    ];
    for (headers, form, status) in refused {
        assert_eq!(
            served.ask("/notes/add", &headers, Some(form)).await.status,
            status
        );
    }
    let sent = served
        .ask(
            "/notes/add",
            &[own],
            Some(&format!("{note}&back=https://elsewhere.example")),
        )
        .await;
    assert_eq!(sent.headers["location"], "/notes");
    assert_eq!(*served.notes.written.lock().unwrap(), ["<script>"]);
    let page = served.ask("/notes", &[own], None).await.body;
    assert!(
        page.contains("Noted") && page.contains("&lt;script&gt;"),
        "{page}"
    );
    assert!(
        !served
            .ask("/notes", &[own], None)
            .await
            .body
            .contains("Noted")
    );
}

#[tokio::test]
async fn an_error_is_shown_only_if_it_was_written_for_the_visitor() {
    let served = Served::new();
    let cases = [
        ("is_private=false", 404, "no such note"),
        ("is_private=true", 500, "the service failed"),
        ("is_private=maybe", 400, "the address cannot be read"),
    ];
    for (query, status, start) in cases {
        let answer = served
            .ask(
                &format!("/v1/fail?{query}"),
                &[("authorization", "Bearer all")],
                None,
            )
            .await;
        assert_eq!(answer.status, status);
        assert!(
            answer.body.starts_with(start) && !answer.body.contains("secret"),
            "{}",
            answer.body
        );
    }
}

#[test]
fn a_page_past_the_end_is_the_last_page() {
    let list: Vec<u32> = (0..51).collect();
    let page = |list: &[u32], number: usize| {
        json!(Page::from_list(list, number.try_into().ok(), |row| Ok(*row)).unwrap())
    };
    assert_eq!(
        page(&list, 9),
        json!({ "page": 2, "pages": 2, "count": 51, "rows": [50] })
    );
    assert_eq!(page(&list, 1)["rows"], json!(list[..50]));
    assert_eq!(
        page(&[], 3),
        json!({ "page": 1, "pages": 1, "count": 0, "rows": [] })
    );
}
