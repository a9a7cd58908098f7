//! The JSON API against its OpenAPI description.

use std::sync::LazyLock;

use serde_json::{Value, json};

use super::{Served, negotiated, town};
use crate::support::{DAY, Scratch, column, each, eventually, http};

static DESCRIPTION: LazyLock<Value> =
    LazyLock::new(|| serde_json::from_str(include_str!("../../../docs/openapi.json")).unwrap());

/// Lists each described path with each of its methods, except the operator's paths, which are
/// tested with trades.
pub fn described() -> Vec<(String, String)> {
    let paths = DESCRIPTION["paths"].as_object().unwrap().iter();
    let paths = paths.filter(|(path, _)| !path.starts_with("/v1/trad"));
    let each = paths.flat_map(|(path, methods)| {
        let methods = methods.as_object().unwrap().keys();
        methods.map(move |method| (path.clone(), method.clone()))
    });
    each.collect()
}

/// The path with the arguments that it needs.
pub fn example(path: &str) -> String {
    let id = if path.ends_with("/household") || path.ends_with("/members/member") {
        "?id=a"
    } else {
        ""
    };
    path.replace("{date}", DAY).replace("{name}", "1.pdf") + id
}

#[track_caller]
pub fn conforms(path: &str, method: &str, answer: &Value) {
    let content = &DESCRIPTION["paths"][path][method]["responses"]["200"]["content"];
    if let Err(problem) = check(&content["application/json"]["schema"], answer) {
        panic!("{method} {path}: {problem}");
    }
}

/// Checks a value against a schema. This is stricter than JSON Schema: an object may have no field
/// that is not described.
fn check(schema: &Value, value: &Value) -> Result<(), String> {
    if let Some(name) = schema["$ref"].as_str() {
        return check(DESCRIPTION.pointer(&name[1..]).unwrap(), value);
    }
    if let Some(choices) = schema["oneOf"].as_array().or(schema["anyOf"].as_array()) {
        let tried: Vec<_> = choices.iter().map(|choice| check(choice, value)).collect();
        return tried.into_iter().reduce(|a, b| b.or(a)).unwrap();
    }
    let kinds: &[&str] = match value {
        Value::Null => &["null"],
        Value::Bool(_) => &["boolean"],
        Value::Number(number) if !number.is_f64() => &["integer", "number"],
        Value::Number(_) => &["number"],
        Value::String(_) => &["string"],
        Value::Array(_) => &["array"],
        Value::Object(_) => &["object"],
    };
    let allowed = schema["type"]
        .as_array()
        .cloned()
        .unwrap_or(vec![schema["type"].clone()]);
    let listed = schema["enum"]
        .as_array()
        .is_none_or(|all| all.contains(value))
        && schema.get("const").is_none_or(|only| only == value);
    if !listed || !kinds.iter().any(|kind| allowed.contains(&json!(kind))) {
        return Err(format!("{value} is not {schema}"));
    }
    for item in value.as_array().into_iter().flatten() {
        check(&schema["items"], item)?;
    }
    for (name, field) in value.as_object().into_iter().flatten() {
        let described = schema["properties"].get(name);
        check(described.unwrap_or(&schema["additionalProperties"]), field)
            .map_err(|problem| format!("{name}: {problem}"))?;
    }
    let mut required = schema["required"].as_array().into_iter().flatten();
    let lacking = required.find(|name| value.get(name.as_str().unwrap()).is_none());
    lacking.map_or(Ok(()), |name| Err(format!("{name} is missing")))
}

#[test]
fn each_answer_is_as_described_and_agrees_with_the_command_line() {
    let scratch = town();
    let run = negotiated(&scratch);
    let served = Served::start(&scratch, "serve --data data");
    let manager = scratch.read("data/keys/manager.token");
    let post = |path: &str, body: &str| {
        let (status, text) =
            http(served.port, path, Some(&manager), Some(body.as_bytes())).unwrap();
        assert_eq!(status, 200, "{path}: {text}");
        let answer = serde_json::from_str(&text).unwrap();
        conforms(path, "post", &answer);
        answer
    };
    post("/v1/tokens/revoke", r#"{ "household": "a" }"#);
    let issued = post("/v1/tokens/issue", r#"{ "household": "a" }"#);
    let read_all = || {
        for (path, method) in described() {
            let own = [
                "/v1/home",
                "/v1/receipts",
                "/v1/logins",
                "/v1/export",
                "/v1/openapi.json",
            ];
            let token = if path.starts_with("/v1/member/") {
                issued["token"].as_str().unwrap()
            } else {
                &manager
            };
            let answer = &DESCRIPTION["paths"][&path]["get"]["responses"]["200"]["content"];
            if answer.get("application/json").is_some() && method == "get" && !own.contains(&&*path)
            {
                conforms(&path, "get", &served.get(&example(&path), token));
            }
        }
    };
    read_all();
    post("/v1/readings", &scratch.read("readings.csv"));
    let settled = &post("/v1/settle", &scratch.read("readings.csv"))["days"][0];
    let get = |route: &str| served.get(&example(route), &manager);
    eventually("the audit is current", || {
        (get("/v1/findings")["current"] == true).then_some(())
    });
    read_all();
    conforms(
        "/v1/days/{date}/journal",
        "get",
        &get("/v1/days/{date}/journal?move=1"),
    );
    assert_eq!(get("/v1/openapi.json"), *DESCRIPTION);

    let day = get("/v1/days/{date}");
    assert_eq!((&day["cost"], &day["slots"]), (&run["cost"], &run["slots"]));
    assert_eq!(day["plan"]["load_kwh"], run["plan"]["load_kwh"]);
    let bills = json!({ "households": get("/v1/days/{date}/bills")["households"]["rows"] });
    assert_eq!(column(&bills, "total"), column(settled, "total"));
    let csv = eventually("the file comes", || {
        http(served.port, "/manager/statements.csv", Some(&manager), None)
    });
    assert_eq!(
        csv.1,
        scratch.ok(&format!("statement {} --csv", served.as_manager()))
    );

    let held = &get("/v1/held")["rows"][0];
    let ruling = |kwh: f64| {
        json!({ "date": DAY, "household": "a", "slot": held["slot"], "kwh": kwh }).to_string()
    };
    let status = |route: &str, body: Option<&str>| {
        http(
            served.port,
            &example(route),
            Some(&manager),
            body.map(str::as_bytes),
        )
        .unwrap()
        .0
    };
    assert_eq!(status("/v1/held", Some(&ruling(1e9))), 422);
    assert_eq!(post("/v1/held", &ruling(0.5))["revision"], 2);
    assert_eq!(status("/v1/held", Some(&ruling(0.6))), 409);
    assert_eq!(get("/v1/days/{date}/household")["metered_kwh"][3], 0.5);
    let refused = [
        ("/v1/days/2026-06-09", 404),
        ("/v1/days/2026-02-30", 400),
        ("/v1/days?page=0", 400),
        ("/v1/days/{date}/journal?move=999999", 404),
        ("/v1/days/{date}/household?id=nobody", 404),
        ("/v1/statements?month=June", 404),
    ];
    for (route, due) in refused {
        assert_eq!(status(route, None), due, "{route}");
    }
}

#[test]
fn long_lists_come_in_pages_that_miss_nothing() {
    let scratch = Scratch::new();
    let rows = (0..120)
        .flat_map(|home| [0, 12].map(|hour| format!("{DAY}T{hour:02}:00:00Z,h{home:03},{home}\n")));
    scratch.write(
        "loads.csv",
        format!("timestamp,household,kwh\n{}", rows.collect::<String>()),
    );
    let header = "name = \"Many\"\ntime_zone = \"UTC\"\ncurrency = \"EUR\"\nslot_minutes = 720\nloads = \"loads.csv\"";
    let terms =
        "[tariff]\nkind = \"peak\"\nprice = 0.2\npeak_per_kw = 1\n[market]\nbilling = \"ptc\"";
    scratch.write("town.toml", format!("{header}\n{terms}\n"));
    let run = scratch.json(&format!("{} {DAY}", super::RUN));
    let served = Served::start(&scratch, "serve --data data");
    let token = scratch.read("data/keys/manager.token");
    let page = |query: &str| {
        served.get(&format!("/v1/days/{DAY}/bills?{query}"), &token)["households"].clone()
    };
    let rows = (1..=3).flat_map(|number| {
        each(&page(&format!("page={number}"))["rows"])
            .cloned()
            .collect::<Vec<_>>()
    });
    assert_eq!(
        column(&json!({ "households": rows.collect::<Vec<_>>() }), "total"),
        column(&run, "bill")
    );
    assert_eq!(page("page=99"), page("page=3"));
    assert_eq!(page("sort=total")["rows"][0]["id"], "h119");
    assert_eq!(page("find=H11")["count"], 10);

    // With a peak tariff, two slots and no move, the pages still render.
    for tail in ["", "/journal?page=2", "/bills?page=2", "/household?id=h000"] {
        let route = format!("/manager/days/{DAY}{tail}");
        let answer = eventually(&route, || {
            http(served.port, &route, Some(&token), None).filter(|it| it.0 != 202)
        });
        assert_eq!(answer.0, 200, "{route}");
    }
}
