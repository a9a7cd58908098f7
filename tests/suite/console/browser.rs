//! Headless Chromium, driven through chromedriver.

use std::path::Path;

use serde_json::{Value, json};

use crate::support::{Process, Scratch, eventually, free_port, http};

const FLAGS: [&str; 9] = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--no-proxy-server",
];

/// A script that lists what is wrong with the page as a whole, at any width.
const FLAWS: &str = "
    const flaws = [], root = document.documentElement;
    if (root.scrollWidth > root.clientWidth) flaws.push('it scrolls sideways');
    if (document.querySelector('main script, header b')) flaws.push('a name became markup');
    if (/NaN|undefined|None|-0\\.00\\b/.test(document.body.innerText)) flaws.push('a number is broken');
    for (const chart of document.querySelectorAll('figure')) {
        const shown = [...chart.querySelectorAll('.plot svg')].filter(svg => svg.clientWidth);
        if (shown.length != 1 || !shown[0].querySelector('.line')) flaws.push('a chart is empty');
        if (!chart.querySelector('figcaption span').innerText) flaws.push('a chart has no unit');
        const dashes = [...chart.querySelectorAll('.legend .line')].map(key => getComputedStyle(key).strokeDasharray);
        if (new Set(dashes).size < dashes.length) flaws.push('two series differ only in colour');
    }
    return flaws";

pub struct Browser {
    _driver: Process,
    port: u16,
    session: String,
}

impl Browser {
    pub fn start(scratch: &Scratch) -> Self {
        let port = free_port();
        let mut command = scratch.program("chromedriver", &format!("--port={port}"));
        command.env("TMPDIR", scratch.root());
        let driver = Process::start(command, scratch.path("chromedriver.log"));
        eventually("chromedriver answers", || http(port, "/status", None, None));
        let owner = std::os::unix::fs::MetadataExt::uid(&scratch.root().metadata().unwrap());
        // Chromium does not start as root with its sandbox on.
        let flags: Vec<_> = FLAGS
            .into_iter()
            .chain((owner == 0).then_some("--no-sandbox"))
            .collect();
        let wanted = json!({
            "acceptInsecureCerts": true,
            "goog:chromeOptions": { "args": flags },
            "goog:loggingPrefs": { "browser": "SEVERE" },
        });
        let mut browser = Self {
            _driver: driver,
            port,
            session: String::new(),
        };
        let started = browser.send("", json!({ "capabilities": { "alwaysMatch": wanted } }));
        browser.session = format!("/{}", started["sessionId"].as_str().unwrap());
        browser.resize(1280);
        browser
    }

    pub fn open(&self, url: &str) {
        self.send("/url", json!({ "url": url }));
        // A slow page shows a progress bar until it is ready.
        self.await_script(
            "return document.readyState == 'complete' && !document.querySelector('progress')",
        );
    }

    pub fn sign_in(&self, url: &str, token: &str) {
        self.open(url);
        self.fill("[name=token]", token.trim());
        self.follow(".door button");
    }

    pub fn script(&self, script: &str) -> Value {
        self.send("/execute/sync", json!({ "script": script, "args": [] }))
    }

    pub fn url(&self) -> String {
        self.script("return location.href").as_str().unwrap().into()
    }

    pub fn cookies(&self) -> Value {
        let asked = json!({ "cmd": "Network.getCookies", "params": {} });
        self.send("/goog/cdp/execute", asked)["cookies"].take()
    }

    /// Makes the browser ask for a language, as a phone's settings do.
    pub fn speak(&self, language: &str) {
        let asked = json!({ "userAgent": "test", "acceptLanguage": language });
        self.send(
            "/goog/cdp/execute",
            json!({ "cmd": "Network.setUserAgentOverride", "params": asked }),
        );
    }

    /// Sets a date or a choice, which are typed differently in each language.
    pub fn set(&self, selector: &str, value: &str) {
        let (selector, value) = (json!(selector), json!(value));
        self.script(&format!(
            "document.querySelector({selector}).value = {value}"
        ));
    }

    /// The shown text of each element that matches.
    pub fn texts(&self, selector: &str) -> Vec<String> {
        let all = format!("document.querySelectorAll({})", json!(selector));
        let texts = self.script(&format!(
            "return [...{all}].map(it => (it.innerText ?? it.textContent).trim())"
        ));
        serde_json::from_value(texts).unwrap()
    }

    #[track_caller]
    pub fn text(&self, selector: &str) -> String {
        let first = self.texts(selector).into_iter().next();
        first.unwrap_or_else(|| panic!("no {selector} in {:?}", self.texts("main")))
    }

    #[track_caller]
    pub fn expect(&self, selector: &str, words: &str) {
        let text = self.text(selector);
        assert!(text.contains(words), "no {words:?} in {text:?}");
    }

    #[track_caller]
    pub fn await_text(&self, selector: &str, words: &str) {
        eventually(&format!("{selector} says {words}"), || {
            self.texts(selector)
                .iter()
                .any(|text| text.contains(words))
                .then_some(())
        });
    }

    #[track_caller]
    pub fn click(&self, selector: &str) {
        self.send(&format!("{}/click", self.element(selector)), json!({}));
    }

    /// Clicks, and waits for the page that comes of it.
    #[track_caller]
    pub fn follow(&self, selector: &str) {
        self.script("window.left = true");
        self.click(selector);
        self.await_script("return !window.left && document.readyState == 'complete' && !document.querySelector('progress')");
    }

    #[track_caller]
    pub fn fill(&self, selector: &str, text: &str) {
        self.send(&format!("{}/clear", self.element(selector)), json!({}));
        self.press(selector, text);
    }

    #[track_caller]
    pub fn press(&self, selector: &str, keys: &str) {
        self.send(
            &format!("{}/value", self.element(selector)),
            json!({ "text": keys }),
        );
    }

    pub fn attach(&self, selector: &str, file: &Path) {
        self.press(selector, file.to_str().unwrap());
    }

    /// Checks that the page has no flaws at a phone's and a desktop's width, and that no page so
    /// far has broken its content security policy.
    #[track_caller]
    pub fn inspect(&self) {
        for width in [360, 1280] {
            self.resize(width);
            assert_eq!(
                self.script(FLAWS),
                json!([]),
                "at {width}: {}",
                self.script("return location.href")
            );
        }
        let log = self.send("/se/log", json!({ "type": "browser" }));
        let faults = log.as_array().unwrap().iter();
        let faults: Vec<_> = faults.filter(|line| line["source"] != "network").collect();
        assert!(faults.is_empty(), "{faults:?}");
    }

    pub fn resize(&self, width: u32) {
        let size =
            json!({ "width": width, "height": 900, "deviceScaleFactor": 1, "mobile": false });
        self.send(
            "/goog/cdp/execute",
            json!({ "cmd": "Emulation.setDeviceMetricsOverride", "params": size }),
        );
    }

    fn await_script(&self, script: &str) {
        let body = json!({ "script": script, "args": [] });
        // A script fails when the page changes under it.
        eventually(script, || {
            self.attempt("/execute/sync", &body)
                .ok()
                .filter(|it| *it == true)
        });
    }

    #[track_caller]
    fn element(&self, selector: &str) -> String {
        let found = self.send(
            "/element",
            json!({ "using": "css selector", "value": selector }),
        );
        let id = found.as_object().unwrap().values().next().unwrap();
        format!("/element/{}", id.as_str().unwrap())
    }

    /// Sends a WebDriver command, and panics if it fails. An alert on the page makes any command
    /// fail.
    #[track_caller]
    fn send(&self, route: &str, body: Value) -> Value {
        match self.attempt(route, &body) {
            Ok(value) => value,
            Err(message) => panic!("{route} {body}: {message}"),
        }
    }

    fn attempt(&self, route: &str, body: &Value) -> Result<Value, String> {
        let route = format!("/session{}{route}", self.session);
        let mut answer = agent()
            .post(self.address(&route))
            .send(body.to_string())
            .unwrap();
        let value: Value = serde_json::from_reader(answer.body_mut().as_reader()).unwrap();
        match answer.status().as_u16() {
            200 => Ok(value["value"].clone()),
            _ => Err(value["value"]["message"].to_string()),
        }
    }

    fn address(&self, route: &str) -> String {
        format!("http://127.0.0.1:{}{route}", self.port)
    }
}

/// Ends the WebDriver session first, because Chromium would outlive a driver that is only killed.
impl Drop for Browser {
    fn drop(&mut self) {
        let _ = agent()
            .delete(self.address(&format!("/session{}", self.session)))
            .call();
    }
}

/// Returns an HTTP client that follows no redirect, and treats no status as an error.
pub fn agent() -> ureq::Agent {
    let settings = ureq::Agent::config_builder().http_status_as_error(false);
    settings.proxy(None).max_redirects(0).build().into()
}
