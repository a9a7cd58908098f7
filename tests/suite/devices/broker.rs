//! A real mosquitto on loopback, seen through its own clients.

use std::path::Path;
use std::thread::sleep;
use std::time::Duration;

use serde_json::Value;

use crate::support::{Process, Ran, Scratch, eventually, free_port};

pub const PASSWORD: &str = "correct horse:battery@staple";

pub struct Mosquitto<'a> {
    pub process: Process,
    pub port: u16,
    scratch: &'a Scratch,
    /// The options with which mosquitto's command-line clients connect.
    access: String,
    /// The prefix of the home's topics.
    base: &'a str,
}

impl<'a> Mosquitto<'a> {
    pub fn open(scratch: &'a Scratch, base: &'a str) -> Self {
        Self::start(scratch, base, "allow_anonymous true", "")
    }

    /// Starts a broker that saves its retained messages to disk on `SIGUSR1`.
    pub fn persistent(scratch: &'a Scratch, base: &'a str) -> Self {
        Self::start(scratch, base, "allow_anonymous true\npersistence true", "")
    }

    /// Starts a broker with the TLS certificate of `Nats::secured`, which admits only the user
    /// `home`.
    pub fn secured(scratch: &'a Scratch, base: &'a str) -> Self {
        let line = format!("-c -b passwords home {PASSWORD:?}");
        let made = Ran::of(scratch.program("mosquitto_passwd", &line));
        assert_eq!(made.code, Some(0), "{}", made.err);
        let settings = "password_file passwords\ncertfile server.pem\nkeyfile server.key";
        let access = format!("--cafile ca.pem -u home -P {PASSWORD:?}");
        Self::start(scratch, base, settings, &access)
    }

    /// Publishes a message. `options` are those of `mosquitto_pub`, and a leading `~` in the topic
    /// stands for the home's prefix.
    #[track_caller]
    pub fn publish(&self, topic: &str, options: &str) {
        let ran = self.client("mosquitto_pub", topic, &format!("-q 1 {options}"));
        assert_eq!(ran.code, Some(0), "{}", ran.err);
    }

    /// Waits until what is retained on the topic, if anything, passes the check.
    #[track_caller]
    pub fn await_retained(&self, topic: &str, check: impl Fn(&str) -> bool) -> String {
        let mut last = String::new();
        eventually(topic, || {
            let ran = self.client("mosquitto_sub", topic, "-C 1 -W 1");
            if ran.out != last {
                eprintln!("{topic}: {}", ran.out.trim());
                last.clone_from(&ran.out);
            }
            // `mosquitto_sub` exits with 27 when it times out with no message.
            if matches!(ran.code, Some(0 | 27)) && check(ran.out.trim()) {
                return Some(ran.out);
            }
            sleep(Duration::from_millis(100));
            None
        })
    }

    #[track_caller]
    pub fn await_status(&self, status: &str) {
        self.await_retained("~/status", |said| said == status);
    }

    /// Waits until the device's state has these fields.
    #[track_caller]
    pub fn await_state(&self, device: &str, wanted: Value) -> Value {
        let parse = |text: &str| serde_json::from_str::<Value>(text).unwrap_or_default();
        let fields = wanted.as_object().unwrap();
        parse(&self.await_retained(&format!("~/{device}/state"), |text| {
            let state = parse(text);
            fields.iter().all(|(key, it)| state.get(key) == Some(it))
        }))
    }

    fn client(&self, program: &str, topic: &str, options: &str) -> Ran {
        let (port, access, topic) = (self.port, &self.access, topic.replace('~', self.base));
        let line = format!("-h 127.0.0.1 -p {port} {access} -t '{topic}' {options}");
        Ran::of(self.scratch.program(program, &line))
    }

    fn start(scratch: &'a Scratch, base: &'a str, settings: &str, access: &str) -> Self {
        let port = free_port();
        // If started as root, mosquitto would otherwise change to a user that cannot read this
        // folder.
        let config = format!("user root\nlistener {port} 127.0.0.1\n{settings}\n");
        scratch.write("mosquitto.conf", config);
        let program = Some("/usr/sbin/mosquitto").filter(|it| Path::new(it).exists());
        let command = scratch.program(program.unwrap_or("mosquitto"), "-c mosquitto.conf");
        let process = Process::start(command, scratch.path("mosquitto.log"));
        process.await_log(" running");
        Self {
            process,
            port,
            scratch,
            access: access.to_owned(),
            base,
        }
    }
}
