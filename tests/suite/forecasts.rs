//! Forecasts as a manager and a member meet them: in `run`, in a live community, and in their study.

use futures_util::StreamExt;
use serde_json::Value;
use wattcommons_protocol::{
    HISTORY_VERSION, Head, HistoryRequest, HistoryUpdate, Signed, Signer, Subjects,
};

use crate::pilot::{founded, join, meter_file, planned_kwh, publish_prices};
use crate::support::{Pilot, Scratch, Service, TOWN, http, numbers};

const HEADER: &str = "name = 'Street'\ntime_zone = 'UTC'\ncurrency = 'EUR'\nslot_minutes = 60\n";
const CAR: &str = "{ kind = 'ev', power_kw = 3, energy_kwh = 6, from = '17:00', to = '24:00' }";

/// A meter file of home `a` on these days of May, with `kwh` given the day and the hour.
fn may(days: std::ops::RangeInclusive<u32>, kwh: impl Fn(u32, u32) -> f64) -> String {
    let hours = days.flat_map(|day| (0..24).map(move |hour| (day, hour)));
    let rows = hours
        .map(|(day, hour)| format!("2026-05-{day:02}T{hour:02}:00:00Z,a,{}\n", kwh(day, hour)));
    format!("timestamp,household,kwh\n{}", rows.collect::<String>())
}

fn upload(pilot: &Pilot, settlement: &Service, readings: &str) {
    let token = pilot.scratch.read("keys/metering.token");
    let answer = http(
        settlement.port,
        "/v1/readings",
        Some(&token),
        Some(readings.as_bytes()),
    );
    assert_eq!(answer.unwrap().0, 200);
}

#[test]
fn run_counts_a_car_once_and_learns_from_settled_readings() {
    let scratch = Scratch::new();
    let tariff = "tariff = { kind = 'quadratic', price = 0.1, slope = 0.02 }";
    scratch.write("c.toml", format!("{HEADER}history = 'm.csv'\nhistory_includes_devices = true\n{tariff}\nhousehold = [{{ id = 'a', device = [{CAR}] }}]"));
    // The car charged at 19:00, which is neither when its own controls nor when its plan would have.
    scratch.write(
        "m.csv",
        may(
            1..=1,
            |_, hour| if matches!(hour, 19 | 20) { 3.5 } else { 0.5 },
        ),
    );
    let run = |date| format!("run c.toml --date 2026-05-{date} --data data");
    let ran = scratch.run(&run("02"));
    assert!(
        ran.err.contains("has readings on only 1 of the 7 days"),
        "{}",
        ran.err
    );
    let planned = |date| -> f64 {
        let day = scratch.json(&run(date));
        numbers(&day["households"][0]["load_kwh"]).iter().sum()
    };
    assert!((planned("02") - (12. + 6.)).abs() < 0.02);

    scratch.write(
        "read.csv",
        may(
            2..=2,
            |_, hour| if matches!(hour, 19 | 20) { 4.75 } else { 1.75 },
        ),
    );
    scratch.ok("settle --readings read.csv --date 2026-05-02 --data data");
    let planned = planned("03");
    assert!((planned - (18. + 48.) / 2.).abs() < 0.02, "{planned}");

    // The file alone would be stale by the 9th, and the settled day is stale a day later.
    assert!(!scratch.run(&run("09")).err.contains("has no reading after"));
    assert!(
        scratch
            .run(&run("10"))
            .err
            .contains("has no reading after 2026-05-02")
    );
}

#[test]
fn settled_readings_reach_an_agent_whose_history_was_stale() {
    let mut pilot = founded();
    let mut agent = join(&pilot, "a");
    pilot
        .scratch
        .write("a/history.csv", meter_file("2026-05-01", &["a"]));
    pilot
        .scratch
        .copy("keys/settlement.pub", "a/keys/settlement.pub");
    agent.process.restart();
    let (mut operator, settlement) = (pilot.operator(""), pilot.settlement(""));
    settlement.await_days(1);
    assert_eq!(operator.process.terminate(), Some(0));
    agent.await_metric("agent_plain_forecasts_total", "stale-history", 1.);
    agent.process.await_log("has no reading after 2026-05-01");

    // The home used 1.5 kWh an hour, and the car took its 6 kWh in the two cheap hours.
    let metered = meter_file("2026-06-01", &["a"]).replace(",0.5", ",1.5");
    let metered = metered.replace("22:00:00Z,a,1.5", "22:00:00Z,a,4.5");
    upload(
        &pilot,
        &settlement,
        &metered.replace("23:00:00Z,a,1.5", "23:00:00Z,a,4.5"),
    );
    agent.process.await_log("settled readings have arrived");
    agent.process.restart();
    publish_prices(&pilot.scratch, 2);
    pilot.set_clock("2026-06-01T12:00:00Z", 1);
    let _operator = pilot.operator("");
    settlement.await_days(2);
    assert_eq!(
        planned_kwh(&pilot, &settlement, "2026-06-02"),
        [(12. + 36.) / 2. + 6.]
    );
    assert_eq!(
        agent.metric("agent_plain_forecasts_total", "stale-history"),
        Some(0.)
    );

    // The first day's plan was 1 kWh short in each hour, of 42 kWh in all.
    let token = pilot.scratch.read("keys/manager.token");
    let (_, day) = http(settlement.port, "/v1/days/2026-06-01", Some(&token), None).unwrap();
    assert_eq!(
        serde_json::from_str::<Value>(&day).unwrap()["plan_error"],
        0.5714,
        "{day}"
    );
}

/// Asks settlement for a home's readings with the key in its folder, and returns the days' dates.
async fn dates_sent_to(pilot: &Pilot, id: &str, folder: &str) -> Vec<String> {
    let seed = pilot.scratch.read(&format!("{folder}/households/{id}.nk"));
    let (signer, id) = (Signer::from_seed(seed.trim()).unwrap(), id.parse().unwrap());
    let login = async_nats::ConnectOptions::with_nkey(seed.trim().to_owned())
        .add_root_certificates(pilot.scratch.path("ca.pem"))
        .retry_on_initial_connect();
    let (client, subjects) = (
        login.connect(pilot.nats.url()).await.unwrap(),
        Subjects::new("Pilot"),
    );
    let mut inbox = client
        .subscribe(subjects.history(Some((&id, signer.public()))))
        .await
        .unwrap();
    let subject = subjects.history_request(Some(&id));
    let request = HistoryRequest {
        version: HISTORY_VERSION,
        community: "Pilot".into(),
        household: id,
        after: Head::default(),
    };
    client
        .publish(subject, Signed::new(request, &signer).to_bytes().into())
        .await
        .unwrap();
    let answer = tokio::time::timeout(std::time::Duration::from_secs(120), inbox.next());
    let update = Signed::<HistoryUpdate>::parse(&answer.await.unwrap().unwrap().payload).unwrap();
    update
        .days
        .iter()
        .map(|it| it.day.date().to_string())
        .collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_newcomer_is_sent_none_of_the_former_holders_readings() {
    let mut pilot = founded();
    let agent = join(&pilot, "a");
    let (mut operator, settlement) = (pilot.operator(""), pilot.settlement(""));
    settlement.await_days(1);
    assert_eq!(operator.process.terminate(), Some(0));
    upload(&pilot, &settlement, &meter_file("2026-06-01", &["a"]));
    assert_eq!(dates_sent_to(&pilot, "a", "a/keys").await, ["2026-06-01"]);

    drop(agent);
    let former = pilot.scratch.json("members list --keys keys").to_string();
    pilot.scratch.ok("members remove a --keys keys");
    pilot.scratch.remove("a");
    let _newcomer = join(&pilot, "a");
    assert_ne!(
        pilot.scratch.json("members list --keys keys").to_string(),
        former
    );
    let account = pilot.scratch.read("keys/nats-account.conf");
    assert_eq!(account.matches("home.a.readings.").count(), 1, "{account}");
    publish_prices(&pilot.scratch, 2);
    pilot.set_clock("2026-06-01T12:00:00Z", 1);
    let _operator = pilot.operator("");
    settlement.await_days(2);
    upload(&pilot, &settlement, &meter_file("2026-06-02", &["a"]));
    assert_eq!(dates_sent_to(&pilot, "a", "a/keys").await, ["2026-06-02"]);
}

#[test]
fn the_operators_irradiance_reaches_homes_on_days_of_sharing_alone() {
    let sunshine = "irradiance = [{ from = '10:00', to = '14:00', value = 500 }]\n[tariff]";
    let roof = "location = { latitude = 48, longitude = 0 }\n[[household]]\npanels = [{ kwp = 1, tilt = 0, azimuth = 0 }]";
    for is_sharing in [true, false] {
        let pilot = founded();
        pilot.scratch.edit(TOWN, "[tariff]", sunshine);
        if is_sharing {
            pilot.scratch.edit(TOWN, "quadratic", "retail");
            pilot.scratch.edit(TOWN, "slope", "export_price");
        }
        let agent = join(&pilot, "a");
        pilot.scratch.edit("a/home.toml", "[[household]]", roof);
        let (_operator, settlement) = (pilot.operator(""), pilot.settlement(""));
        settlement.await_days(1);
        let planned = planned_kwh(&pilot, &settlement, "2026-06-01")[0];
        assert_eq!(
            pilot.scratch.read("export.jsonl").contains("irradiance"),
            is_sharing
        );
        assert_eq!(
            (planned - (18. - 4. * 0.425)).abs() < 1e-6,
            is_sharing,
            "{planned}"
        );
        let lacks = agent.metric("agent_plain_forecasts_total", "no-irradiance");
        assert_eq!(lacks, Some(f64::from(!is_sharing)));
    }
}

#[test]
fn the_study_measures_each_day_from_the_days_before_it_alone() {
    let scratch = Scratch::new();
    scratch.write("c.toml", format!("{HEADER}history = 'm.csv'"));
    scratch.write("m.csv", may(1..=7, |_, _| 1.0));
    scratch.fails("study forecast c.toml", 2, &["c.toml", "at least 8 days"]);

    // The load doubles on the 9th, which no forecast of that day can know.
    scratch.write(
        "m.csv",
        may(1..=11, |day, _| if day < 9 { 1.0 } else { 2.0 }),
    );
    let errors = |options: &str, key: &str| -> Vec<f64> {
        let study = scratch.json(&format!("study forecast c.toml {options}"));
        let days = study["load"]["days"].as_array().unwrap().iter();
        days.map(|it| it[key].as_f64().unwrap()).collect()
    };
    let (model, mean) = (errors("", "error"), errors("", "mean_error"));
    assert_eq!(
        (&model[..2], &mean[..2]),
        (&[0.0, 0.5][..], &[0.0, 0.5][..])
    );
    assert!(
        (mean[2] - 3. / 7.).abs() < 1e-3 && model[2] < mean[2] / 2.,
        "{model:?}"
    );
    assert_eq!(errors("--lead-days 2", "error")[..2], [0.5, 0.5]);
}
