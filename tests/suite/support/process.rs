//! A background process that can be killed and started again, and ends with its test.

use std::fs::{self, File};
use std::net::TcpListener;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};

use super::eventually;

pub struct Process {
    command: Command,
    child: Option<Child>,
    log: PathBuf,
}

/// Returns a free port below the range that the system gives to outgoing connections, so that it
/// stays free over a restart.
pub fn free_port() -> u16 {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    loop {
        let offset = std::process::id() % 100 * 200 + TAKEN.fetch_add(1, Ordering::Relaxed);
        let port = 10_000 + (offset % 20_000) as u16;
        if TcpListener::bind(("127.0.0.1", port)).is_ok() {
            return port;
        }
    }
}

/// The status and body of a request to a local port: a POST if there is a body. `None` if nothing answers.
pub fn http(
    port: u16,
    route: &str,
    token: Option<&str>,
    body: Option<&[u8]>,
) -> Option<(u16, String)> {
    let settings = ureq::Agent::config_builder().http_status_as_error(false);
    let agent: ureq::Agent = settings.proxy(None).max_redirects(0).build().into();
    let mut request = ureq::http::Request::builder().uri(format!("http://127.0.0.1:{port}{route}"));
    if let Some(token) = token {
        request = request.header("authorization", format!("Bearer {}", token.trim()));
    }
    let response = match body {
        None => agent.run(request.body(()).unwrap()),
        Some(body) => {
            let request = request.method("POST").header("expect", "100-continue");
            agent.run(request.body(body).unwrap())
        }
    };
    let (head, mut body) = response.ok()?.into_parts();
    Some((head.status.as_u16(), body.read_to_string().ok()?))
}

impl Process {
    /// Starts a process. Its standard error is appended to `log`, across all restarts.
    pub fn start(command: Command, log: PathBuf) -> Self {
        let mut process = Self {
            command,
            child: None,
            log,
        };
        process.restart();
        process
    }

    /// Starts the process again, after a `kill -9` if it is still running. A process that has
    /// panicked is never started again.
    #[track_caller]
    pub fn restart(&mut self) {
        self.kill();
        self.assert_no_panic();
        let log = File::options().create(true).append(true).open(&self.log);
        let child = self
            .command
            .stdout(Stdio::null())
            .stderr(log.unwrap())
            .spawn();
        let program = self.command.get_program().display();
        self.child = Some(child.unwrap_or_else(|cause| {
            panic!("cannot start {program}: {cause}. Run the tests with scripts/test")
        }));
    }

    #[track_caller]
    fn assert_no_panic(&self) {
        let log = self.log();
        let panic = log.lines().find(|line| line.contains("panicked"));
        assert_eq!(panic, None, "{}", self.log.display());
    }

    pub fn kill(&mut self) {
        if let Some(mut child) = self.child.take() {
            let _ = child.kill();
            let _ = child.wait();
        }
    }

    pub fn signal(&self, name: &str) {
        let id = self.child.as_ref().expect("it runs").id();
        let line = format!("kill -{name} {id}");
        assert!(
            Command::new("sh")
                .args(["-c", &line])
                .status()
                .unwrap()
                .success()
        );
    }

    pub fn has_ended(&mut self) -> bool {
        let child = self.child.as_mut();
        child.is_none_or(|child| child.try_wait().unwrap().is_some())
    }

    /// Waits for the process to end by itself, and returns its exit status.
    pub fn wait(&mut self) -> Option<i32> {
        eventually("the process ends", || self.has_ended().then_some(()));
        self.child.take()?.wait().unwrap().code()
    }

    /// Sends SIGTERM, and returns the process's exit status.
    pub fn terminate(&mut self) -> Option<i32> {
        self.signal("TERM");
        self.wait()
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap_or_default()).into_owned()
    }

    #[track_caller]
    pub fn await_log(&self, words: &str) {
        eventually(words, || self.log().contains(words).then_some(()));
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            let log = self.log();
            let last: Vec<&str> = log.lines().rev().take(15).collect();
            let last: Vec<&str> = last.into_iter().rev().collect();
            eprintln!("--- {}\n{}", self.log.display(), last.join("\n"));
        } else {
            self.assert_no_panic();
        }
    }
}
