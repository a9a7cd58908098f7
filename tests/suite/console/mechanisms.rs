//! Days under the other mechanisms, on the pages and in the API.

use super::api::{conforms, described, example};
use super::{RUN, Served, town};
use crate::support::{DAY, each, eventually, http};

#[test]
fn each_mechanisms_day_is_shown_as_run_gave_it() {
    let limited = crate::mechanisms::PRICED.map(|it| (it, "feeder_kw = 6\nmax_rounds = 12"));
    for (mechanism, terms) in limited.into_iter().chain([("one-shot", "")]) {
        let scratch = town();
        let consent = r#"disclose = ["stackelberg", "reverse-stackelberg"]"#;
        let market =
            format!("[market]\nmechanism = \"{mechanism}\"\n{terms}\n[[household]]\n{consent}");
        scratch.edit("town.toml", "[[household]]", &market);
        let run = scratch.json(&format!("{RUN} {DAY}"));
        let served = Served::start(&scratch, "serve --data data");
        let token = scratch.read("data/keys/manager.token");

        let of_a_day = |(path, _): &(String, _)| path.starts_with("/v1/days/{date}");
        for (path, _) in described().into_iter().filter(of_a_day) {
            conforms(&path, "get", &served.get(&example(&path), &token));
        }
        let day = served.get(&format!("/v1/days/{DAY}"), &token);
        for field in ["mechanism", "status", "cost", "clearing", "feeder"] {
            assert_eq!(day[field], run[field], "{mechanism}: {field}");
        }

        let page = |tail: &str| {
            let route = format!("/manager/days/{DAY}{tail}");
            let (status, html) = eventually(&route, || {
                http(served.port, &route, Some(&token), None).filter(|it| it.0 != 202)
            });
            assert_eq!(status, 200, "{mechanism}: {route}");
            html
        };
        let prices = each(&run["remarks"]).next().unwrap().as_str().unwrap();
        assert!(page("").contains(prices), "{mechanism}: {prices}");
        for tail in ["/bills", "/journal", "/journal?move=1", "/household?id=a"] {
            assert!(!page(tail).contains("<script>alert"), "{mechanism}");
        }
    }
}
