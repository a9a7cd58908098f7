//! A car and a battery behind a fake of evcc's API.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use serde_json::json;

use super::EMPTY;
use crate::support::{Pilot, Scratch, TOWN, eventually, http};

const LAPSE: Duration = Duration::from_secs(60);
const HOME: &str = r#"name = "Elm Street"
time_zone = "UTC"
slot_minutes = 60
history = "history.csv"
[[household]]
id = "a"
device = [
  { kind = "ev", power_kw = 3, energy_kwh = 18, from = "00:00", to = "06:00", link = { evcc = "1" } },
  { kind = "battery", capacity_kwh = 10, power_kw = 1, efficiency = 0.95, initial_kwh = 0, link = { evcc = "battery" } },
  { kind = "ev", name = "Van", power_kw = 3, energy_kwh = 3, from = "00:00", to = "06:00", link = { evcc = "2" } },
]
"#;

struct Fake {
    mode: String,
    battery: (String, Instant),
    has_lapsed: bool,
}

impl Fake {
    fn serve() -> (Arc<Mutex<Self>>, u16) {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let fake = Arc::new(Mutex::new(Self {
            mode: "pv".into(),
            battery: ("normal".into(), Instant::now()),
            has_lapsed: false,
        }));
        let (shared, port) = (fake.clone(), listener.local_addr().unwrap().port());
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let head = BufReader::new(&stream).lines().map_while(Result::ok);
                let head = Vec::from_iter(head.take_while(|it| !it.is_empty()));
                let body = head
                    .first()
                    .and_then(|it| shared.lock().unwrap().answer(it));
                let (status, body) = body.map_or((404, String::new()), |it| (200, it));
                let length = body.len();
                let _ = write!(
                    stream,
                    "HTTP/1.1 {status} -\r\nconnection: close\r\ncontent-length: {length}\r\n\r\n{body}"
                );
            }
        });
        (fake, port)
    }

    fn answer(&mut self, request: &str) -> Option<String> {
        if self.battery.0 != "normal" && self.battery.1.elapsed() > LAPSE {
            (self.battery.0, self.has_lapsed) = ("normal".into(), true);
        }
        match Vec::from_iter(request.split([' ', '/']).filter(|it| !it.is_empty()))[..] {
            ["GET", "api", "state", ..] => {}
            [
                "POST",
                "api",
                "loadpoints",
                "1",
                "mode",
                mode @ ("off" | "now" | "minpv" | "pv"),
                ..,
            ] => self.mode = mode.into(),
            [
                "POST",
                "api",
                "batterymode",
                mode @ ("normal" | "hold" | "charge" | "holdcharge"),
                ..,
            ] => self.battery = (mode.into(), Instant::now()),
            _ => return None,
        }
        let (car, battery) = (
            if self.mode == "now" { 3000 } else { 0 },
            if self.battery.0 == "charge" { -1000 } else { 0 },
        );
        let point = json!({ "title": "Garage", "mode": self.mode, "connected": true, "chargePower": car, "vehicleSoc": 0 });
        let battery_state = json!({ "soc": 0, "power": battery, "capacity": 10 });
        Some(json!({ "loadpoints": [point], "grid": { "power": 500 + car - battery }, "battery": battery_state }).to_string())
    }
}

#[test]
fn the_batterys_mode_is_repeated_before_it_lapses_and_the_charger_is_handed_back() {
    let scratch = Scratch::new();
    scratch.write(TOWN, EMPTY);
    scratch.write("a/home.toml", HOME);
    scratch.write(
        "a/history.csv",
        crate::pilot::meter_file("2026-05-30", &["a"]),
    );
    scratch.write("a/token", "the-secret-of-home-a");
    let mut pilot = Pilot::new(scratch, 1);
    pilot.enrol("a");
    let line = "agent a/home.toml --keys keys --token-file a/token";
    let running = (
        pilot.service("a", line),
        pilot.operator(""),
        pilot.settlement(""),
    );
    running.2.await_days(1);
    drop(running);

    // The last cheap hour, in which both must charge.
    pilot.set_clock("2026-06-01T05:00:00Z", 1);
    let (fake, port) = Fake::serve();
    let mut agent = pilot.service("a", &format!("{line} --evcc http://127.0.0.1:{port}"));
    let modes = || {
        let fake = fake.lock().unwrap();
        [fake.mode.clone(), fake.battery.0.clone()]
    };
    eventually("both charge", || {
        (modes() == ["now", "charge"]).then_some(())
    });
    let since = Instant::now();
    eventually("the missing load point is shown", || {
        std::thread::sleep(Duration::from_millis(200));
        http(agent.port, "/v1/home", Some("the-secret-of-home-a"), None)
            .filter(|it| it.1.contains("evcc 2 is missing"))
    });
    // What the member then chooses in evcc stands.
    std::thread::sleep(LAPSE / 4);
    fake.lock().unwrap().mode = "minpv".into();
    std::thread::sleep((LAPSE + LAPSE / 12).saturating_sub(since.elapsed()));
    assert_eq!(modes(), ["minpv", "charge"]);
    assert!(!fake.lock().unwrap().has_lapsed);
    fake.lock().unwrap().mode = "now".into();
    assert_eq!(agent.process.terminate(), Some(0));
    assert_eq!(modes()[0], "pv");
}
