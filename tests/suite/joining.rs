//! Joining by invitation, from an empty community, and the homes that come of it.

mod evcc;
mod home_assistant;
mod invitations;
mod learning;

use serde_json::Value;

use crate::support::{Pilot, Process, Scratch, Service, TOWN, free_port, http};

const EMPTY: &str = r#"name = "Elm Street"
time_zone = "UTC"
currency = "EUR"
slot_minutes = 60
outdoor_c = 5
[tariff]
kind = "retail"
price = [{ from = "00:00", to = "06:00", value = 0.1 }, { from = "06:00", to = "24:00", value = 0.4 }]
export_price = 0.05
[sharing]
key = "pro-rata"
price = 0.08
"#;

/// A deployed community with no member, whose NATS follows its settlement.
struct Empty {
    settlement: Service,
    _accounts: Process,
    pilot: Pilot,
}

impl Empty {
    fn start(scratch: Scratch, shown: &str, speed: u32) -> Self {
        scratch.write(TOWN, EMPTY);
        let mut pilot = Pilot::new(scratch, 1);
        pilot.set_clock(shown, speed);
        let (settlement, scratch) = (
            pilot.settlement(&format!("--community {TOWN}")),
            &pilot.scratch,
        );
        for name in ["public.json", "nats.token"] {
            scratch.copy(&format!("keys/{name}"), &format!("served/elm/{name}"));
        }
        let url = format!("http://127.0.0.1:{}", settlement.port);
        scratch.write("served/elm/settlement.url", url);
        let line = "nats-accounts served --out keys/nats-account.conf --pid-file nats-0.pid";
        let accounts = Process::start(scratch.command(line), scratch.path("accounts.log"));
        settlement.await_ready();
        Self {
            settlement,
            _accounts: accounts,
            pilot,
        }
    }

    /// Runs `invite`, and returns the first link.
    fn invite(&self, arguments: &str) -> String {
        let line = format!("invite {arguments} {}", self.settlement.as_manager());
        let links = self.pilot.scratch.json(&line);
        links[0]["link"].as_str().unwrap().into()
    }

    /// Starts `home`, with `NAME-data` as its folder.
    fn home(&self, name: &str, options: &str) -> Service {
        let (scratch, port, clock) = (&self.pilot.scratch, free_port(), &self.pilot.clock);
        let line =
            format!("home {options} --data {name}-data --listen 127.0.0.1:{port} --clock {clock}");
        let process = Process::start(scratch.command(&line), scratch.path(&format!("{name}.log")));
        Service { process, port }
    }

    fn ask(&self, route: &str, token: &str, body: Option<Value>) -> (u16, Value) {
        let body = body.map(|it| it.to_string());
        let body = body.as_ref().map(String::as_bytes);
        let (status, text) = crate::support::eventually(route, || {
            http(self.settlement.port, route, Some(token), body)
                .filter(|it| ![202, 429].contains(&it.0))
        });
        (status, serde_json::from_str(&text).unwrap_or(text.into()))
    }
}

#[test]
#[ignore = "needs poppler-utils"]
fn a_members_invoice_is_in_their_language() {
    let scratch = Scratch::new();
    for name in ["community.toml", "members.csv", "readings.csv"] {
        scratch.copy(
            &format!("{}/examples/sharing/{name}", env!("CARGO_MANIFEST_DIR")),
            name,
        );
    }
    let members = scratch
        .read("members.csv")
        .replace("mandate_date", "mandate_date,language");
    scratch.write(
        "members.csv",
        members.replace("LC-1,2026-05-01", "LC-1,2026-05-01,de"),
    );
    scratch.ok(
        "settle --data data --community community.toml --date 2026-06-01 --readings readings.csv",
    );
    let issued = scratch.json("invoice community.toml --data data --month 2026-06 --out out");
    for (at, words) in [
        [
            "Rechnung",
            "Strom aus der Gemeinschaft",
            "0,36",
            "Juni 2026",
        ],
        ["Invoice", "Electricity from the community", "0.45", "2026"],
    ]
    .iter()
    .enumerate()
    {
        let line = format!("{} -", issued["documents"][at]["file"]);
        let text = crate::support::Ran::of(scratch.program("pdftotext", &line)).out;
        assert!(words.iter().all(|it| text.contains(it)), "{text}");
    }
}

#[test]
#[ignore = "needs chromium and chromium-driver"]
fn a_phone_shows_each_slots_price_and_what_a_saving_rests_on() {
    let mut town = Empty::start(Scratch::new(), "2026-05-31T12:00:00Z", 1);
    let cheap =
        r#"{ sum = [0.3, [{ days = ["mon"], from = "18:00", to = "24:00", value = -0.01 }]] }"#;
    let price = EMPTY.lines().find_map(|it| it.strip_prefix("price = "));
    town.pilot.scratch.edit(TOWN, price.unwrap(), cheap);
    let mut home = town.home("a", &town.invite("a --new"));
    home.await_ready();
    let car = r#"device = [{ kind = "ev", power_kw = 7, energy_kwh = 14, from = "18:00", to = "07:00" }]"#;
    town.pilot
        .scratch
        .edit("a-data/home.toml", "device = []", car);
    home.process.restart();
    home.await_ready();
    for (now, days) in [("2026-05-31T12:00:00Z", 1), ("2026-06-01T12:00:00Z", 2)] {
        town.pilot.set_clock(now, 1);
        let _operator = town.pilot.operator("");
        town.settlement.await_days(days);
        home.process.await_log(&format!(
            "the plan is final household=a date=2026-06-0{days}"
        ));
    }
    let scratch = &town.pilot.scratch;

    // The second day's charge has moved past midnight, and nothing drives it.
    let browser = crate::console::browser::Browser::start(scratch);
    let bill = format!("http://127.0.0.1:{}/home/bill", home.port);
    browser.sign_in(&bill, &scratch.read("a-data/home.token"));
    browser.expect("#spared", "14.0 kWh less");
    browser.expect("#undriven", "drives none");
    browser.open(&town.invite("a"));
    browser.follow("#enter");
    browser.expect("#spared", "14.0 kWh less");
    browser.follow("#days tr:last-child a");
    browser.click("#by-slot summary");
    browser.inspect();
    for width in [1280, 360] {
        browser.resize(width);
        let table = browser.text("#slots");
        let times = |text: &str| table.to_lowercase().matches(text).count();
        assert_eq!(
            ["plan", "price", "0.0800"].map(times),
            [1, 1, 24],
            "{table}"
        );
    }
}

#[test]
fn a_broker_of_the_older_mqtt_is_named_as_the_cause() {
    let broker = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = broker.local_addr().unwrap();
    std::thread::spawn(move || {
        for mut stream in broker.incoming().flatten() {
            let _ = std::io::Read::read(&mut stream, &mut [0; 1024]);
            // CONNACK with "unacceptable protocol version".
            let _ = std::io::Write::write_all(&mut stream, &[0x20, 2, 0, 1]);
        }
    });
    let pilot = crate::pilot::founded();
    drop(crate::pilot::join(&pilot, "a"));
    let agent = pilot.service(
        "a",
        &format!("agent a/home.toml --keys a/keys --mqtt mqtt://{address}"),
    );
    agent.process.await_log("It may speak only MQTT 3.1.1");
}
