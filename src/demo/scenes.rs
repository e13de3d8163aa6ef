//! What the demo does, and what it prints.

use std::time::Duration;

use directory::{Explanation, Verdict};
use serde::Serialize;
use tokio::time::{sleep, timeout};
use transport::{Flags, Message, Name, Record};
use trustnet::reputation::Status;

use super::loopback::Loopback;
use crate::commands::serve::Signals;
use crate::commands::status::{print_explanation, print_relaying};
use crate::error::{Error, Result};
use crate::node::Explained;
use crate::output::{Tone, print_json, say};

const NAME: &str = "www.bank.example.";
/// For the overlay to settle, on a very slow machine.
const PATIENCE: Duration = Duration::from_secs(90);
/// Time to open the admin page and see the world before the hijack.
const INTERVAL: Duration = Duration::from_secs(8);

#[derive(Serialize)]
struct Answer {
    rcode: String,
    addresses: Vec<String>,
    /// The AD flag: DNSSEC validated it.
    authentic: bool,
    errors: Vec<String>,
}

impl From<Message> for Answer {
    fn from(reply: Message) -> Self {
        Self {
            rcode: reply.rcode.to_string(),
            addresses: reply
                .answer
                .iter()
                .filter_map(Record::address)
                .map(|address| address.to_string())
                .collect(),
            authentic: reply.flags.contains(Flags::AD),
            errors: reply
                .edns
                .iter()
                .flat_map(|edns| edns.errors())
                .map(|error| error.text.into())
                .collect(),
        }
    }
}

#[derive(Serialize)]
struct Scene {
    plain: Answer,
    protected: Answer,
}

#[derive(Serialize)]
struct Outcome {
    before: Scene,
    hijacked: Scene,
    blocked: Scene,
    explanation: Explained,
}

struct Stage<'a> {
    world: &'a Loopback,
    name: Name,
    quiet: bool,
}

pub(super) async fn play(once: bool, json: bool) -> Result<()> {
    let mut signals = Signals::catch()?;
    let world = Loopback::start().await?;
    let stage = Stage {
        world: &world,
        name: NAME.parse()?,
        quiet: json,
    };
    let outcome = tokio::select! {
        outcome = stage.perform(once) => outcome,
        _ = signals.next_is_hangup() => Ok(()),
    };
    world.stop().await;
    outcome
}

impl Stage<'_> {
    async fn perform(&self, once: bool) -> Result<()> {
        let world = self.world;
        self.tell(
            Tone::Plain,
            "A signed root and TLD, six members, a thief and two validating resolvers are up.",
        )?;
        self.tell(Tone::Plain, &format!("Watch it at {}", world.admin_page()?))?;

        self.wait("the bank is protected", |seen| {
            seen.verdict == Verdict::Protected && has_key(seen, Status::Verified)
        })
        .await?;
        self.heading(&format!("1. All is well. What is the address of {NAME}"))?;
        let before = self.ask_both(None).await?;
        let truth = Some(&before.plain.addresses[..]);
        if !once {
            self.tell(
                Tone::Plain,
                &format!("\nThe hijack starts in {} seconds.", INTERVAL.as_secs()),
            )?;
            sleep(INTERVAL).await;
        }

        self.heading("2. The TLD hands bank.example. to a thief, DS and all. The shop vouches for a forged key.")?;
        world.hijack().await?;
        let disputed = |seen: &Explanation| {
            seen.verdict == Verdict::Disputed && has_key(seen, Status::Rejected)
        };
        let seen = self.wait("the theft is noticed", disputed).await?;
        let hijacked = self.ask_both(truth).await?;
        if !self.quiet {
            say!("");
            print_explanation(&seen.explanation)?;
        }

        self.heading("3. The way from the resolver to the bank's overlay port is cut too.")?;
        world.block_bank();
        let blocked = self.ask_both(truth).await?;
        let explanation = world.node("resolver")?.explain(&self.name).await?;
        if let (false, Some(relay)) = (self.quiet, &explanation.relay) {
            print_relaying(relay)?;
        }

        let outcome = Outcome {
            before,
            hijacked,
            blocked,
            explanation,
        };
        if self.quiet {
            print_json(&outcome)?;
        }
        self.tell(Tone::Good, &format!("\n{}", outcome.judge()?))?;
        if !once {
            self.invite()?;
            std::future::pending::<()>().await;
        }
        Ok(())
    }

    async fn wait(&self, what: &str, holds: impl Fn(&Explanation) -> bool) -> Result<Explained> {
        let poll = async {
            loop {
                let seen = self.world.node("resolver")?.explain(&self.name).await?;
                if holds(&seen.explanation) {
                    return Ok(seen);
                }
                sleep(Duration::from_millis(100)).await;
            }
        };
        let late = || Error::new(format_args!("gave up waiting until {what}"));
        timeout(PATIENCE, poll).await.map_err(|_| late())?
    }

    async fn ask_both(&self, truth: Option<&[String]>) -> Result<Scene> {
        let scene = Scene {
            plain: self.world.ask("plain", &self.name).await?.into(),
            protected: self.world.ask("resolver", &self.name).await?.into(),
        };
        for (label, answer) in [
            ("without trust links", &scene.plain),
            ("with trust links", &scene.protected),
        ] {
            let (tone, remark) = match truth {
                _ if answer.addresses.is_empty() => (Tone::Bad, answer.rcode.as_str()),
                Some(truth) if truth != answer.addresses => (Tone::Bad, "the thief"),
                _ => (Tone::Good, "the bank"),
            };
            let dnssec = if answer.authentic {
                "DNSSEC valid"
            } else {
                "not validated"
            };
            self.tell(
                tone,
                &format!(
                    "   {label:<21}{:<14}{remark}, {dnssec}",
                    answer.addresses.join(" ")
                ),
            )?;
            for error in &answer.errors {
                self.tell(Tone::Doubtful, &format!("   {:<21}{error}", ""))?;
            }
        }
        Ok(scene)
    }

    fn invite(&self) -> Result<()> {
        let dig = |resolver| {
            let address = self.world.address_of(resolver)?;
            Result::Ok(format!(
                "   dig @{} -p {} {NAME}",
                address.ip(),
                address.port()
            ))
        };
        let config = self.world.folder_of("resolver").join("dsecdns.toml");
        let lines = [
            "\nThe world stays up until Ctrl-C. Try:".to_owned(),
            format!("{}    # with trust links", dig("resolver")?),
            format!("{}    # without", dig("plain")?),
            format!("   dsecdns explain {NAME} -c {}", config.display()),
        ];
        self.tell(Tone::Plain, &lines.join("\n"))
    }

    fn heading(&self, text: &str) -> Result<()> {
        self.tell(Tone::Heading, &format!("\n{text}"))
    }

    fn tell(&self, tone: Tone, text: &str) -> Result<()> {
        for line in text.lines().filter(|_| !self.quiet) {
            say!("{}", tone.paint(line));
        }
        Ok(())
    }
}

fn has_key(seen: &Explanation, status: Status) -> bool {
    let claimants = seen.chain.iter().flat_map(|step| &step.claimants);
    claimants
        .filter_map(|claimant| claimant.reputation.as_ref())
        .any(|key| key.status == status)
}

impl Outcome {
    fn judge(&self) -> Result<&'static str> {
        let truth = &self.before.plain.addresses;
        let scenes = [&self.before, &self.hijacked, &self.blocked];
        if truth.is_empty()
            || scenes
                .iter()
                .any(|scene| scene.protected.addresses != *truth)
        {
            return Err(Error::new(
                "the resolver with trust links did not give the bank's address",
            ));
        }
        let stolen = &self.hijacked.plain.addresses;
        if stolen.is_empty() || stolen == truth {
            return Err(Error::new(
                "the plain resolver was not fooled, so the hijack shows nothing",
            ));
        }
        Ok("DNSSEC signed off on the theft. The resolver with trust links was not fooled.")
    }
}
