//! The limit on what all connections hold together.

use super::*;

const SMALL: Limits = Limits {
    memory: 2 << 20,
    ..UNTIMED
};
/// Replies of 40 kB: one connection's fit in [`SMALL`], and those of four do not.
const UNREAD: usize = 40;

async fn assert_sheds_only_the_heavy(rig: &Rig, mut light: TcpStream) {
    until(|| rig.listeners.stats().evicted > 0).await;
    write_frame(&mut light, &query("later")).await;
    assert!(read_frame(&mut light).await.is_some());
}

#[tokio::test]
async fn unread_look_ups_over_tcp_add_up() {
    let rig = Rig::new(SMALL);
    let (light, mut heavy) = (rig.connect(Protocol::Tcp, 9).await, Vec::new());
    let mut frames = Vec::new();
    (0..UNREAD).for_each(|_| framing::push_frame(&mut frames, &query("large")));
    for _ in 0..4 {
        let mut stream = rig.connect(Protocol::Tcp, 1).await;
        tokio::io::AsyncWriteExt::write_all(&mut stream, &frames)
            .await
            .unwrap();
        heavy.push(stream);
    }
    assert_sheds_only_the_heavy(&rig, light).await;
}

#[tokio::test]
async fn unread_replies_over_https_add_up() {
    let rig = Rig::new(SMALL);
    let (light, mut unread) = (rig.connect(Protocol::Tcp, 9).await, Vec::new());
    for _ in 0..4 {
        let mut sender = rig.http2(1).await;
        for _ in 0..UNREAD {
            sender = soon(sender.ready()).await.unwrap();
            unread.push(sender.send_request(get(&query("odd")), true).unwrap());
        }
    }
    assert_sheds_only_the_heavy(&rig, light).await;
}

#[tokio::test]
async fn unread_replies_and_unfinished_queries_over_quic_add_up() {
    let mut frame = Vec::new();
    framing::push_frame(&mut frame, &[&[0, 0], &query("endless")[2..]].concat());
    for finish in [true, false] {
        let rig = Rig::new(SMALL);
        let (light, mut streams) = (rig.connect(Protocol::Tcp, 9).await, Vec::new());
        let roots = rig.identity.roots();
        let (one, other) = (rig.quic(&roots).await, rig.quic(&roots).await);
        for quic in [one.unwrap(), other.unwrap()] {
            for _ in 0..UNREAD {
                let (mut send, receive) = quic.open_bi().await.unwrap();
                send.write_all(&frame).await.unwrap();
                streams.push(((!finish).then_some(send), receive));
            }
        }
        assert_sheds_only_the_heavy(&rig, light).await;
    }
}

#[tokio::test]
async fn replies_that_are_read_count_no_longer() {
    let rig = Rig::new(Limits {
        memory: 100 << 10,
        ..UNTIMED
    });
    let (roots, query) = (rig.identity.roots(), query("large"));
    let mut tcp = rig.connect(Protocol::Tcp, 1).await;
    let (https, quic) = (rig.https(&roots), rig.quic(&roots).await.unwrap());
    for _ in 0..10 {
        write_frame(&mut tcp, &query).await;
        read_frame(&mut tcp).await.unwrap();
        soon(https.exchange(&query)).await.unwrap();
        read_frame(&mut send_quic(&quic, &query).await)
            .await
            .unwrap();
    }
    assert_eq!(rig.listeners.stats().evicted, 0);
}
