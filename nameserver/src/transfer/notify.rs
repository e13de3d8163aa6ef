//! Tells secondaries of a new serial, in the background.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::sleep;
use transport::{Flags, Message, Opcode, Rcode, Record, Type, UdpClient};

use super::fetch::within;
use super::{Context, unix_time};
use crate::Peer;
use crate::slot::{Slot, Task};

/// The seconds to wait before each try. A secondary that misses all has its refresh timer.
const PAUSES: [u64; 5] = [0, 1, 4, 15, 60];
const REPLY_TIME: Duration = Duration::from_secs(2);

/// Starts to send NOTIFY for the version in service, and stops sending it for any older one.
pub(crate) fn announce(context: &Arc<Context>, slot: &Slot, delay: Duration) {
    let (config, version) = (slot.config.load_full(), slot.version.load());
    let version = version.as_ref().filter(|_| !config.notify.is_empty());
    *slot.notifier.lock() = version.map(|version| {
        let (shared, soa) = (context.clone(), version.zone.soa_record());
        let task = context.runtime.spawn(async move {
            sleep(delay).await;
            let each = |peer: &Peer| notify(shared.clone(), peer.clone(), soa.clone());
            config
                .notify
                .iter()
                .map(each)
                .collect::<JoinSet<()>>()
                .join_all()
                .await;
        });
        Task(task.abort_handle())
    });
}

async fn notify(context: Arc<Context>, peer: Peer, soa: Record) {
    let zone = soa.name.clone();
    let mut message = Message::query(zone.clone(), Type::SOA);
    (message.opcode, message.flags, message.answer) = (Opcode::NOTIFY, Flags::AA, vec![soa]);
    let mut failure = String::new();
    for pause in PAUSES {
        sleep(Duration::from_secs(pause)).await;
        match send(&context, &peer, &message).await {
            Ok(Rcode::NOERROR) => return,
            Ok(rcode) => {
                failure = format!("it answered {rcode}");
                break;
            }
            Err(cause) => failure = cause,
        }
    }
    tracing::warn!(%zone, "cannot notify {}: {failure}", peer.address);
}

async fn send(context: &Context, peer: &Peer, message: &Message) -> Result<Rcode, String> {
    let _turn = context.secondaries.wait(peer).await;
    let settings = context.settings.load_full();
    let (bytes, tsig) = settings.request(peer, message)?;
    let client = settings
        .source_for(peer)
        .map_or_else(UdpClient::new, UdpClient::from_address);
    // RFC 8945, 5.4: a reply that fails may be forged, and the real one still on its way.
    let mut failure = None;
    let is_authentic = |reply: &[u8]| {
        let verified = tsig.clone().map(|mut tsig| tsig.verify(reply, unix_time()));
        failure = verified.and_then(Result::err);
        failure.is_none()
    };
    let exchange = client.exchange_if(peer.address, &bytes, is_authentic);
    let reply = within(REPLY_TIME, exchange).await;
    let reply = reply.map_err(|cause| failure.map_or(cause, |error| error.to_string()))?;
    Ok(Message::decode(&reply)
        .map_err(|cause| cause.to_string())?
        .rcode)
}
