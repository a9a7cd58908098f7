//! A server on loopback that answers as each feed does, from made-up values.

use std::collections::{BTreeMap, VecDeque};
use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard};

use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};
use serde_json::{Value, json};

pub const KEY: &str = "0f1e2d3c-secret-4b5a";

pub struct Provider {
    pub url: String,
    state: Arc<Mutex<ProviderState>>,
}

pub struct ProviderState {
    /// The path and query of each request so far.
    pub requests: Vec<String>,
    /// The statuses and bodies that are sent, in order, before any true reply.
    pub scripted: VecDeque<(u16, String)>,
    /// The Unix time up to which values are published.
    pub published_until: i64,
    /// A text in every true reply, and what replaces it.
    pub garbled: Option<(&'static str, &'static str)>,
}

type Query<'a> = BTreeMap<&'a str, &'a str>;

/// The price for each MWh at a Unix time. It changes every half hour, and is sometimes negative.
pub fn price(at: i64) -> f64 {
    (at / 1_800 * 37 % 200 - 20) as f64
}

/// The temperature at a Unix time. It rises evenly through each UTC day's 24 hours.
pub fn celsius(at: i64) -> f64 {
    (at % 86_400) as f64 / 3_600.0
}

/// The mean irradiance over the step that starts at a Unix time.
pub fn irradiance(at: i64) -> f64 {
    (at / 900 % 96 * 10) as f64
}

pub fn midnight(date: Date, zone: &str) -> i64 {
    let start = date.to_zoned_datetime(TimeZone::get(zone).unwrap());
    start.unwrap().timestamp().as_second()
}

impl Provider {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let state = Arc::new(Mutex::new(ProviderState {
            requests: Vec::new(),
            scripted: VecDeque::new(),
            published_until: i64::MAX,
            garbled: None,
        }));
        let shared = state.clone();
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                serve(&stream, &shared);
            }
        });
        Self { url, state }
    }

    pub fn state(&self) -> MutexGuard<'_, ProviderState> {
        self.state.lock().unwrap()
    }

    /// Answers the next requests with this status and body, in which `{request}` stands for the
    /// request's path and query.
    pub fn script(&self, times: usize, status: u16, body: &str) {
        self.state().scripted = vec![(status, body.to_owned()); times].into();
    }

    /// Returns the requests since the last call.
    pub fn take_requests(&self) -> Vec<String> {
        std::mem::take(&mut self.state().requests)
    }
}

fn serve(mut stream: &TcpStream, state: &Mutex<ProviderState>) {
    let lines = BufReader::new(stream).lines().map_while(Result::ok);
    let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    let Some(request) = head.first().and_then(|line| line.split(' ').nth(1)) else {
        return;
    };
    let mut state = state.lock().unwrap();
    state.requests.push(request.to_owned());
    let (status, body) = state.scripted.pop_front().unwrap_or_else(|| {
        let (status, body) = reply(request, state.published_until);
        let garbled = state.garbled.map(|(old, new)| body.replace(old, new));
        (status, garbled.unwrap_or(body))
    });
    let body = body.replace("{request}", request);
    let _ = write!(
        stream,
        "HTTP/1.1 {status} Reply\r\nRetry-After: 0\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{body}",
        body.len()
    );
}

fn reply(request: &str, until: i64) -> (u16, String) {
    let (path, query) = request.split_once('?').unwrap();
    let query: Query<'_> = query.split('&').flat_map(|it| it.split_once('=')).collect();
    let (status, body) = match path {
        "/api" => return entsoe(&query, until),
        "/price" => energy_charts(&query, until),
        "/v1/marketdata" => awattar(&query, until),
        "/api/DayAheadPrices" => nord_pool(&query, until),
        "/v1/products/AGILE-24-10-01/electricity-tariffs/E-1R-AGILE-24-10-01-C/standard-unit-rates/" => {
            octopus(&query, until)
        }
        "/v1/archive" => open_meteo(&query, ("hourly", 3_600), until),
        "/v1/forecast" => open_meteo(&query, ("minutely_15", 900), until),
        _ => (404, json!({ "detail": "Not found." })),
    };
    match status {
        204 => (status, String::new()),
        _ => (status, body.to_string()),
    }
}

fn stamp(at: i64) -> String {
    Timestamp::from_second(at).unwrap().to_string()
}

/// Returns the Unix times at which the two inclusive dates start and end.
fn dates(first: &str, last: &str, zone: &str) -> (i64, i64) {
    let after = last.parse::<Date>().unwrap().tomorrow().unwrap();
    (
        midnight(first.parse().unwrap(), zone),
        midnight(after, zone),
    )
}

/// Gives each day two auctions, in pages of 100, and leaves out each price that repeats.
fn entsoe(query: &Query<'_>, until: i64) -> (u16, String) {
    let acknowledge = |status, text: &str| {
        let reason = format!("<Reason><code>999</code><text>{text}</text></Reason>");
        let name = "Acknowledgement_MarketDocument";
        (
            status,
            format!("<?xml version=\"1.0\"?>\n<{name} xmlns=\"urn:a\">{reason}</{name}>"),
        )
    };
    if query["securityToken"] != KEY {
        return acknowledge(401, "Unauthorized: {request}");
    }
    assert_eq!(query["documentType"], "A44");
    assert_eq!(query["in_Domain"], query["out_Domain"]);
    let [start, end] = ["periodStart", "periodEnd"].map(|name| {
        let utc = DateTime::strptime("%Y%m%d%H%M", query[name]).unwrap();
        TimeZone::UTC.to_timestamp(utc).unwrap()
    });
    let first = TimeZone::get("Europe/Brussels").unwrap().to_datetime(start);
    let days = first
        .date()
        .series(1.day())
        .map(|date| [date, date.tomorrow().unwrap()].map(|it| midnight(it, "Europe/Brussels")));
    let days = days.take_while(|[from, to]| *from < end.as_second() && *to <= until);
    let series = |([from, to], auction): ([i64; 2], i64)| {
        let points = (from..to).step_by(1_800).map(|at| {
            let (position, price) = ((at - from) / 900 + 1, price(at) * auction as f64);
            format!(
                "<Point><position>{position}</position><price.amount>{price}</price.amount></Point>"
            )
        });
        let [from, to] = [from, to].map(|at| stamp(at).replace(":00Z", "Z"));
        format!(
            "<TimeSeries><in_Domain.mRID codingScheme=\"A01\">{}</in_Domain.mRID>
             <currency_Unit.name>EUR</currency_Unit.name><price_Measure_Unit.name>MWH</price_Measure_Unit.name>
             <classificationSequence_AttributeInstanceComponent.position>{auction}</classificationSequence_AttributeInstanceComponent.position>
             <curveType>A03</curveType><Period><timeInterval><start>{from}</start><end>{to}</end></timeInterval>
             <resolution>PT15M</resolution>{}</Period></TimeSeries>",
            query["in_Domain"],
            points.collect::<String>()
        )
    };
    let all = days.flat_map(|day| [(day, 2), (day, 1)]);
    let page = all.skip(query["offset"].parse().unwrap()).take(100);
    let (page, name): (String, _) = (page.map(series).collect(), "Publication_MarketDocument");
    match page.is_empty() {
        true => acknowledge(200, "No matching data found for Data item Day-ahead Prices"),
        false => (
            200,
            format!("<?xml version=\"1.0\"?>\n<{name} xmlns=\"urn:p\">{page}</{name}>\n"),
        ),
    }
}

fn energy_charts(query: &Query<'_>, until: i64) -> (u16, Value) {
    let (from, to) = dates(query["start"], query["end"], "Europe/Brussels");
    let times: Vec<_> = (from..to.min(until)).step_by(900).collect();
    if times.is_empty() {
        return (404, json!("no content available"));
    }
    let prices: Vec<_> = times.iter().map(|at| price(*at)).collect();
    let licence = "CC BY 4.0 from a test";
    let body = json!({ "license_info": licence, "unix_seconds": times, "price": prices, "unit": "EUR / MWh", "deprecated": false });
    (200, body)
}

fn awattar(query: &Query<'_>, until: i64) -> (u16, Value) {
    let seconds = |text: &&str| text.parse::<i64>().unwrap() / 1_000;
    let from = seconds(&query["start"]);
    let to = query.get("end").map_or(from + 86_400, seconds);
    let data = (from..to.min(until)).step_by(3_600).map(|at| {
        json!({ "start_timestamp": at * 1_000, "end_timestamp": (at + 3_600) * 1_000, "marketprice": price(at), "unit": "Eur/MWh" })
    });
    let data: Vec<_> = data.collect();
    (200, json!({ "object": "list", "data": data }))
}

fn nord_pool(query: &Query<'_>, until: i64) -> (u16, Value) {
    let (from, to) = dates(query["date"], query["date"], "Europe/Brussels");
    let area = query["deliveryArea"];
    let entries = (from..to).step_by(900).map(|at| {
        json!({ "deliveryStart": stamp(at), "deliveryEnd": stamp(at + 900), "entryPerArea": { area: price(at) } })
    });
    let body = json!({
        "market": query["market"],
        "multiAreaEntries": entries.collect::<Vec<_>>(),
        "currency": query["currency"],
        "areaStates": [{ "state": "Final", "areas": [area] }],
    });
    (if to <= until { 200 } else { 204 }, body)
}

/// Gives the newest rate first, in pages of 40. The link to the next page names a host that does not
/// exist, which a client must not follow.
fn octopus(query: &Query<'_>, until: i64) -> (u16, Value) {
    let (first, last) = (query["period_from"], query["period_to"]);
    let [from, to] = [first, last].map(|it| it.parse::<Timestamp>().unwrap().as_second());
    let page: usize = query.get("page").map_or(1, |it| it.parse().unwrap());
    let times: Vec<_> = (from..to.min(until)).step_by(1_800).collect();
    let rates = times.iter().rev().skip(40 * (page - 1)).take(40).map(|at| {
        let pence = price(*at) / 10.0;
        json!({ "value_exc_vat": pence / 1.05, "value_inc_vat": pence, "valid_from": stamp(*at), "valid_to": stamp(at + 1_800), "payment_method": null })
    });
    let next = (times.len() > 40 * page).then(|| {
        let page = page + 1;
        format!("http://127.0.0.1:0/rates/?page={page}&period_from={first}&period_to={last}")
    });
    let rates: Vec<_> = rates.collect();
    (
        200,
        json!({ "count": times.len(), "next": next, "results": rates }),
    )
}

fn open_meteo(query: &Query<'_>, (steps, step): (&str, i64), until: i64) -> (u16, Value) {
    let (from, to) = dates(query["start_date"], query["end_date"], "UTC");
    let (variable, times) = (query[steps], (from..to).step_by(step as usize));
    let (unit, value): (_, fn(i64, i64) -> f64) = match variable {
        "temperature_2m" => ("°C", |at, _| celsius(at)),
        "shortwave_radiation" => ("W/m²", |at, step| irradiance(at - step)),
        _ => return (400, json!({ "error": true, "reason": "No such variable" })),
    };
    let values = times
        .clone()
        .map(|at| (at < until).then(|| value(at, step)));
    let body = json!({
        "utc_offset_seconds": 0,
        format!("{steps}_units"): { "time": "unixtime", variable: unit },
        steps: { "time": times.collect::<Vec<_>>(), variable: values.collect::<Vec<_>>() },
    });
    (200, body)
}
