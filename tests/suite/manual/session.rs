//! Runs a page's `console` blocks in order, as a reader would, in a folder of the page's own.

use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use tempfile::TempDir;

use super::page::{Block, Page, files_under};
use super::{BINARY, REPOSITORY, output};

/// The address at which the manual reaches settlement. Each session puts a free one in its place.
const SHOWN_ADDRESS: &str = "127.0.0.1:9471";
const SERVER_START_LIMIT: Duration = Duration::from_secs(60);

/// A message for the first command of the page that fails, or prints something else than is shown.
/// The page stops there, because its later commands may depend on that one.
pub fn faults(page: &Page) -> Vec<String> {
    let mut session = Session::new();
    for block in &page.blocks {
        if let Some(name) = block.attribute("file") {
            session.write(Path::new(name), block.text.as_bytes());
        } else if block.language() == "console" {
            for step in steps(block) {
                if let Err(reason) = session.run(&step) {
                    return vec![page.fault(step.line, &format!("$ {}\n{reason}", step.command))];
                }
            }
        }
    }
    Vec::new()
}

/// One command of a `console` block.
struct Step {
    line: usize,
    command: String,
    /// The output under the command. If the page shows none, the output is not compared.
    shown: String,
    /// The exit status: 0, unless the page shows another with `echo $?`.
    status: i32,
}

fn steps(block: &Block) -> Vec<Step> {
    let mut steps: Vec<Step> = Vec::new();
    let mut lines = (block.line + 1..).zip(block.text.lines());
    while let Some((line, text)) = lines.next() {
        match (text.strip_prefix("$ "), steps.last_mut()) {
            (Some("echo $?"), Some(step)) => {
                let status = lines.next().and_then(|(_, text)| text.parse().ok());
                step.status = status.expect("a number follows `echo $?`");
            }
            (Some(command), _) => steps.push(Step {
                line,
                command: command.to_owned(),
                shown: String::new(),
                status: 0,
            }),
            (None, Some(step)) if step.command.ends_with('\\') => {
                step.command = format!("{}\n{text}", step.command);
            }
            (None, Some(step)) => step.shown = format!("{}{text}\n", step.shown),
            (None, None) => panic!("a console block starts with `$ `, and not with: {text}"),
        }
    }
    steps
}

struct Session {
    folder: TempDir,
    /// The free address that stands for `SHOWN_ADDRESS`, once a server has been started.
    address: String,
    servers: Vec<Child>,
}

impl Session {
    fn new() -> Self {
        let session = Self {
            folder: TempDir::new().unwrap(),
            // Nothing can listen on port 0, so a page that forgets its server reaches no other.
            address: "127.0.0.1:0".to_owned(),
            servers: Vec::new(),
        };
        for path in files_under(Path::new("examples")) {
            session.write(&path, &fs::read(Path::new(REPOSITORY).join(&path)).unwrap());
        }
        session
    }

    fn write(&self, path: &Path, content: &[u8]) {
        let path = self.folder.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    fn run(&mut self, step: &Step) -> Result<(), String> {
        if let Some(command) = step.command.strip_suffix(" &") {
            return self.start_server(command);
        }
        let result = self.bash(&step.command).output().unwrap();
        let mut printed = result.stdout;
        // On success, standard error is left out: its lines of progress vary with the speed.
        if !result.status.success() {
            printed.extend(result.stderr);
        }
        let printed = String::from_utf8_lossy(&printed).replace(&self.address, SHOWN_ADDRESS);
        if result.status.code() != Some(step.status) {
            return Err(format!("ended with {}:\n{printed}", result.status));
        }
        if !step.shown.trim().is_empty() && !output::matches(&step.shown, &printed) {
            let shown = &step.shown;
            return Err(format!("is shown as:\n{shown}but printed:\n{printed}"));
        }
        Ok(())
    }

    /// Starts a command that listens on `SHOWN_ADDRESS`, and waits until it takes connections.
    fn start_server(&mut self, command: &str) -> Result<(), String> {
        let free = TcpListener::bind("127.0.0.1:0").and_then(|it| it.local_addr());
        self.address = free.unwrap().to_string();
        let log = tempfile::NamedTempFile::new().unwrap();
        let mut bash = self.bash(&format!("exec {command} 2>&1"));
        let server = bash.stdout(log.reopen().unwrap()).spawn().unwrap();
        self.servers.push(server);
        let started = Instant::now();
        while TcpStream::connect(&self.address).is_err() {
            let ended = self.servers.last_mut().unwrap().try_wait().unwrap();
            if ended.is_some() || started.elapsed() > SERVER_START_LIMIT {
                let printed = fs::read_to_string(log.path()).unwrap();
                return Err(format!("did not listen on {SHOWN_ADDRESS}:\n{printed}"));
            }
            thread::sleep(Duration::from_millis(20));
        }
        Ok(())
    }

    /// A shell for one command, which finds the binary under test first on its path.
    fn bash(&self, command: &str) -> Command {
        let binaries = Path::new(BINARY).parent().unwrap().display();
        let command = command.replace(SHOWN_ADDRESS, &self.address);
        let mut bash = Command::new("bash");
        bash.args(["-o", "pipefail", "-c", &command])
            .current_dir(self.folder.path())
            .env_clear()
            .env("PATH", format!("{binaries}:{}", env::var("PATH").unwrap()))
            .stdin(Stdio::null());
        bash
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        for server in &mut self.servers {
            // A server that has ended by itself cannot be killed, and needs no more than the wait.
            let _ = server.kill();
            let _ = server.wait();
        }
    }
}
