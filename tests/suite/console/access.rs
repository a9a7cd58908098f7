//! Who gets in, and what a page from another site can do.

use super::api::{described, example};
use super::browser::agent;
use super::{Served, negotiated, town};
use crate::support::{DAY, Scratch, eventually, http};

const MANAGERS: [&str; 19] = [
    "",
    "/days",
    "/days/2026-06-01",
    "/days/2026-06-01/bills",
    "/days/2026-06-01/trades",
    "/days/2026-06-01/journal",
    "/days/2026-06-01/household?id=a",
    "/statements",
    "/statements.csv",
    "/statements/household?id=a",
    "/readings",
    "/findings",
    "/months",
    "/members",
    "/members/member?id=a",
    "/history",
    "/documents",
    "/staff",
    "/no-such-page",
];
const FORMS: [&str; 9] = [
    "/manager/upload",
    "/manager/reread",
    "/manager/changes",
    "/manager/confirm",
    "/manager/tokens",
    "/manager/invitations",
    "/manager/staff",
    "/member/home",
    "/home/needs",
];

struct Answer {
    status: u16,
    headers: ureq::http::HeaderMap,
    body: String,
}

/// Sends a GET request, or a POST if there is a form.
fn ask(url: &str, headers: &[(&str, &str)], form: Option<&str>) -> Answer {
    let mut request = ureq::http::Request::builder().uri(url);
    for (name, value) in headers {
        request = request.header(*name, *value);
    }
    let answer = match form {
        Some(form) => agent().run(request.method("POST").body(form).unwrap()),
        None => agent().run(request.body(()).unwrap()),
    };
    let (head, mut body) = answer.unwrap().into_parts();
    Answer {
        status: head.status.as_u16(),
        headers: head.headers,
        body: body.read_to_string().unwrap(),
    }
}

impl Answer {
    fn header(&self, name: &str) -> &str {
        self.headers[name].to_str().unwrap()
    }

    fn cookie(&self) -> String {
        self.header("set-cookie").split(';').next().unwrap().into()
    }
}

fn page(served: &Served, path: &str, cookie: &str) -> Answer {
    eventually(path, || {
        Some(ask(&served.url(path), &[("cookie", cookie)], None)).filter(|it| it.status != 202)
    })
}

fn settled() -> (Scratch, Served) {
    let scratch = town();
    negotiated(&scratch);
    scratch.ok(&format!(
        "settle --data data --date {DAY} --readings readings.csv"
    ));
    scratch.write("a.token", scratch.ok("token issue a --data data"));
    let served = Served::start(&scratch, "serve --data data --household a");
    (scratch, served)
}

#[test]
fn every_route_refuses_a_missing_token_and_anyone_elses() {
    let (scratch, served) = settled();
    let [manager, metering, member] = [
        "data/keys/manager.token",
        "data/keys/metering.token",
        "a.token",
    ]
    .map(|it| scratch.read(it));
    let [as_manager, as_member, as_home] =
        ["manager", "member", "home"].map(|name| ask(served.link(name), &[], None).cookie());
    // Only live services serve `/v1/receipts` and `/v1/logins`, and they are tested there.
    let api = described()
        .into_iter()
        .filter(|(path, _)| path != "/v1/receipts" && path != "/v1/logins")
        .map(|(path, method)| (example(&path), method == "post"));
    let pages = MANAGERS.map(|path| format!("/manager{path}")).into_iter();
    let others = [
        "/manager/backup",
        "/manager/documents.csv",
        "/manager/documents.zip",
        "/manager/documents/1.pdf",
        "/manager/changes/1",
        "/member",
        "/member/days/2026-06-01",
        "/member/documents",
        "/member/home",
        "/member/tomorrow",
        "/member/readings.csv",
        "/member/statement.csv",
        "/member/documents/1.pdf",
        "/home",
    ];
    let pages = pages.chain(others.map(String::from));
    let routes = api.chain(pages.map(|path| (path, false)));
    for (route, posts) in routes.chain(FORMS.map(|path| (path.to_owned(), true))) {
        let (is_api, site) = (route.starts_with("/v1"), route.trim_start_matches("/v1"));
        let owner = ["/member", "/home"]
            .into_iter()
            .find(|it| site == *it || site.starts_with(&format!("{it}/")));
        let owner = owner.unwrap_or("/manager");
        let mut strangers = vec![
            ("accept", "*/*".to_owned()),
            ("authorization", "Bearer ".into()),
        ];
        let metering_may = if route == "/v1/readings" { owner } else { "" };
        for (token, may) in [
            (&manager, "/manager"),
            (&member, "/member"),
            (&metering, metering_may),
        ] {
            strangers.extend(
                (may != owner).then(|| ("authorization", format!("Bearer {}", token.trim()))),
            );
        }
        // A session's cookie opens neither the API nor another site, even if it is renamed to that
        // site's cookie name.
        for (cookie, may) in [
            (&as_manager, "/manager"),
            (&as_member, "/member"),
            (&as_home, "/home"),
        ] {
            let renamed = cookie.replace(&may[1..], &owner[1..]);
            strangers.extend((is_api || may != owner).then_some(("cookie", renamed)));
        }
        for (name, value) in strangers {
            let answer = ask(&served.url(&route), &[(name, &value)], posts.then_some(""));
            assert_eq!(answer.status, 401, "{route} with {name}");
        }
    }
    for path in &MANAGERS[..18] {
        let answer = page(&served, &format!("/manager{path}"), &as_manager);
        assert_eq!(
            (answer.status, answer.header("cache-control")),
            (200, "no-store"),
            "{path}"
        );
        assert!(
            answer
                .header("content-security-policy")
                .starts_with("default-src 'none'; script-src 'self';")
        );
        assert!(
            !answer.body.contains("<script>alert") || path.ends_with("csv"),
            "{path}"
        );
    }
}

#[test]
fn a_members_token_shows_that_member_alone_until_it_is_revoked() {
    let (scratch, mut served) = settled();
    let (own, manager) = (scratch.read("a.token"), served.as_manager());
    let other = scratch.ok(&format!("token issue neighbour {manager}"));
    let status = |served: &Served, route: &str, token: &str| {
        eventually(route, || {
            http(served.port, route, Some(token), None).filter(|it| it.0 != 202)
        })
    };
    for route in [
        "/member",
        "/member/days/2026-06-01",
        "/v1/member/statement",
        "/v1/member/days/2026-06-01",
    ] {
        let (code, body) = status(&served, route, &own);
        assert!(
            code == 200 && !body.contains("neighbour") && !body.contains("alert("),
            "{body}"
        );
        assert!(status(&served, route, &other).1.contains("neighbour"));
        // The API refuses an argument that it does not know, and a page ignores it.
        let (code, body) = status(&served, &format!("{route}?id=neighbour"), &own);
        assert_eq!(code, if route.starts_with("/v1") { 400 } else { 200 });
        assert!(
            !body.replace("id=neighbour", "").contains("neighbour"),
            "{body}"
        );
    }
    let statements = scratch.json(&format!("statement {manager} --household a"));
    assert_eq!(
        served.get("/v1/member/statement", &own)["statement"],
        statements["households"][0]
    );

    let form = format!("token={}", own.trim());
    let cookie = ask(&served.url("/member/sign-in"), &[], Some(&form)).cookie();
    assert_eq!(page(&served, "/member", &cookie).status, 200);
    let new = scratch.ok(&format!("token issue a {manager}"));
    assert_eq!(page(&served, "/member", &cookie).status, 401);
    assert_eq!(
        [&own, &new].map(|it| status(&served, "/member", it).0),
        [401, 200]
    );
    scratch.ok(&format!("token revoke a {manager}"));
    assert_eq!(
        [&new, &other].map(|it| status(&served, "/member", it).0),
        [401, 200]
    );
    scratch.fails(
        &format!("token issue nobody {manager}"),
        2,
        &["\"nobody\" is not a member"],
    );

    // One member hitting the rate limit does not hold up the manager.
    let hasty = || {
        http(served.port, "/v1/member/days/x", Some(&other), None)
            .unwrap()
            .0
            == 429
    };
    eventually("the member is slowed", || hasty().then_some(()));
    served.get("/v1/days", &scratch.read("data/keys/manager.token"));

    // A new key for the home ends its token too.
    assert_eq!(served.process.terminate(), Some(0));
    let kept = scratch.ok("token issue a --data data");
    scratch.ok("members replace-key neighbour --keys data/keys");
    scratch.ok(&format!("{} 2026-06-02", super::RUN));
    let served = Served::start(&scratch, "serve --data data");
    assert_eq!(
        [&kept, &other].map(|it| status(&served, "/member", it).0),
        [200, 401]
    );
}

#[test]
fn a_link_signs_in_once_and_forms_come_only_from_the_sites_own_pages() {
    let (scratch, served) = settled();
    let entered = ask(served.link("manager"), &[], None);
    assert_eq!(
        (entered.status, entered.header("location")),
        (303, "/manager")
    );
    let flags = |answer: &Answer| {
        let cookie = answer.header("set-cookie");
        ["HttpOnly", "SameSite=Lax", "Secure"].map(|flag| cookie.split("; ").any(|it| it == flag))
    };
    assert_eq!(flags(&entered), [true, true, false]);
    assert_eq!(ask(served.link("manager"), &[], None).status, 401);
    served.process.await_log("A new manager's link");
    let token = scratch.read("data/keys/manager.token");
    let sign_in = |header| {
        ask(
            &served.url("/manager/sign-in"),
            &[header],
            Some(&format!("token={}", token.trim())),
        )
    };
    assert_eq!(sign_in(("sec-fetch-site", "cross-site")).status, 403);
    let proxied = sign_in(("x-forwarded-proto", "https"));
    assert_eq!(flags(&proxied), [true; 3]);

    let csrf = |path: &str, cookie: &str| {
        let form = match path {
            "/manager" => "/manager/staff",
            "/member" => "/member/home",
            other => other,
        };
        let body = page(&served, form, cookie).body;
        body.split_once("name=\"csrf\" value=\"").unwrap().1[..64].to_owned()
    };
    let another = csrf("/manager", &proxied.cookie());
    let cookies = [
        entered.cookie(),
        ask(served.link("member"), &[], None).cookie(),
        ask(served.link("home"), &[], None).cookie(),
    ];
    let all = cookies.join("; ");
    let send = |path: &str, csrf: &str, header| {
        let form = format!("csrf={csrf}&household=a&revoke=yes&back=//elsewhere.example");
        ask(&served.url(path), &[("cookie", &all), header], Some(&form))
    };
    for path in FORMS {
        let right = csrf(path.rsplit_once('/').unwrap().0, &all);
        let forged = [
            ("", ("sec-fetch-site", "same-origin")),
            (&another, ("sec-fetch-site", "same-origin")),
            (&right, ("sec-fetch-site", "cross-site")),
            (&right, ("sec-fetch-site", "same-site")),
            (&right, ("origin", "http://elsewhere.example")),
            (&right, ("origin", "null")),
        ];
        for (csrf, header) in forged {
            assert_eq!(send(path, csrf, header).status, 403, "{path} {header:?}");
        }
    }
    // An older tab has no current secret, so signing out needs none. Another site still cannot do it.
    for path in ["/manager/sign-out", "/member/sign-out", "/home/sign-out"] {
        assert_eq!(send(path, "", ("sec-fetch-site", "cross-site")).status, 403);
    }
    let member = || {
        http(
            served.port,
            "/v1/member/statement",
            Some(&scratch.read("a.token")),
            None,
        )
    };
    assert_eq!(member().unwrap().0, 200);
    let origin = served.url("");
    let taken = send(
        "/manager/tokens",
        &csrf("/manager", &all),
        ("origin", &origin),
    );
    assert_eq!((taken.status, taken.header("location")), (303, "/manager"));
    assert_eq!(member().unwrap().0, 401);
}
