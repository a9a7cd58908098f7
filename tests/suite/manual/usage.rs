//! Checks the commands that no test runs: those in `sh` blocks, and those within a sentence.

use std::path::Path;
use std::process::Command;

use super::page::{Block, Page};
use super::{BINARY, REPOSITORY};

/// What an `sh` block may give, as `needs=…`, for its reason not to be a `console` block.
const NEEDS: [&str; 5] = ["build", "cluster", "data", "docker", "service"];
/// A word that starts with one of these folders names a file of the repository.
const FOLDERS: [&str; 5] = [".ci/", "deploy/", "examples/", "k8s/", "scripts/"];
/// The words with which the shell ends a command's arguments.
const OPERATORS: [&str; 5] = ["|", "&&", "&", ">", ">>"];

/// A message for each unknown subcommand, flag or script of the page, and for each block of
/// commands that is not run and gives no reason.
pub fn faults(page: &Page) -> Vec<String> {
    let mut faults = Vec::new();
    let mut report = |line, reasons: Vec<String>| {
        faults.extend(reasons.iter().map(|reason| page.fault(line, reason)));
    };
    for block in &page.blocks {
        report(block.line, block_faults(block));
    }
    for code in &page.inline_code {
        // Most code within a sentence is no command, and need not be valid in a shell.
        let words = shlex::split(&code.text).unwrap_or_default();
        report(code.line, command_faults(&words));
    }
    faults
}

fn block_faults(block: &Block) -> Vec<String> {
    let is_command = |line: &str| line.starts_with("$ ") || line.starts_with("wattcommons ");
    let has_reason = NEEDS.contains(&block.attribute("needs").unwrap_or_default());
    match block.language() {
        "console" => Vec::new(),
        "sh" if has_reason => {
            let joined = block.text.replace("\\\n", " ");
            let check = |line| match shlex::split(line) {
                Some(words) => command_faults(&words),
                None => vec![format!("a quote is not closed in: {line}")],
            };
            joined.lines().flat_map(check).collect()
        }
        language if language == "sh" || block.text.lines().any(is_command) => vec![format!(
            "make this a `console` block, or an `sh` block with needs= and one of {NEEDS:?}"
        )],
        _ => Vec::new(),
    }
}

fn command_faults(words: &[String]) -> Vec<String> {
    let commands = words.split(|word| OPERATORS.contains(&word.as_str()));
    let refusals = commands.filter_map(arguments).filter_map(refusal);
    let missing_files = words.iter().filter_map(|word| missing_file(word));
    refusals.chain(missing_files).collect()
}

/// The arguments of a command that runs `wattcommons`, by itself or after `kubectl exec … --`.
fn arguments(command: &[String]) -> Option<&[String]> {
    let is_program = |word: &String| word == "wattcommons" || word == "scripts/wattcommons";
    let program = command.iter().position(is_program)?;
    (program == 0 || command[program - 1] == "--").then(|| &command[program + 1..])
}

/// The binary's complaint about these arguments. It reads them in order, so with `--help` at the
/// end it refuses any wrong subcommand, flag or value, and otherwise does no work.
fn refusal(arguments: &[String]) -> Option<String> {
    let mut binary = Command::new(BINARY);
    let result = binary.args(arguments).arg("--help").output().unwrap();
    let complaint = String::from_utf8_lossy(&result.stderr);
    (!result.status.success()).then(|| format!("wattcommons {}\n{complaint}", arguments.join(" ")))
}

fn missing_file(word: &str) -> Option<String> {
    let path = word.strip_prefix("$REPO/").unwrap_or(word);
    let is_ours = word.starts_with("$REPO/") || FOLDERS.iter().any(|it| path.starts_with(it));
    let is_missing = is_ours && !Path::new(REPOSITORY).join(path).exists();
    is_missing.then(|| format!("the repository has no {path}"))
}
