//! The two ends of a datagram, in our form and in the kernel's.

use std::net::{IpAddr, Ipv4Addr, SocketAddr, SocketAddrV6};

use libc::{c_int, cmsghdr, in_pktinfo, in6_pktinfo, iovec, msghdr, sockaddr_in, sockaddr_in6};

/// Where a reply goes, and where it must seem to come from.
#[derive(Clone, Copy)]
pub(crate) struct Route {
    pub(crate) peer: SocketAddr,
    /// Our address and interface, known only on a wildcard socket.
    local: Option<(IpAddr, u32)>,
}

#[repr(C)]
union Peer {
    v4: sockaddr_in,
    v6: sockaddr_in6,
}

/// Everything that a `msghdr` points to, but for the payload.
pub(super) struct Envelope {
    peer: Peer,
    payload: iovec,
    /// Aligned room for one packet-info message of either family.
    control: [u64; 8],
}

impl Envelope {
    pub(super) fn new() -> Self {
        // SAFETY: it holds only integers and raw pointers, for which zero is valid.
        unsafe { std::mem::zeroed() }
    }

    /// A header that offers all of the envelope. It is valid until that moves.
    #[inline]
    pub(super) fn header(&mut self, payload: *mut u8, length: usize) -> msghdr {
        self.payload = iovec {
            iov_base: payload.cast(),
            iov_len: length,
        };
        // SAFETY: as in `new`. Some C libraries have private padding here.
        let mut header: msghdr = unsafe { std::mem::zeroed() };
        header.msg_name = (&raw mut self.peer).cast();
        header.msg_namelen = size_of::<Peer>() as _;
        header.msg_iov = &raw mut self.payload;
        header.msg_iovlen = 1;
        header.msg_control = (&raw mut self.control).cast();
        header.msg_controllen = size_of_val(&self.control) as _;
        header
    }

    /// A header that sends `payload` along `route`. It is valid until either moves.
    #[inline]
    pub(super) fn address(&mut self, payload: &[u8], route: &Route) -> msghdr {
        let peer_length = self.peer.set(route.peer);
        let mut header = self.header(payload.as_ptr().cast_mut(), payload.len());
        header.msg_namelen = peer_length as _;
        match route.local {
            None => (header.msg_control, header.msg_controllen) = (std::ptr::null_mut(), 0),
            Some((IpAddr::V4(address), _)) => {
                let info = in_pktinfo {
                    ipi_ifindex: 0,
                    ipi_spec_dst: in_addr(address),
                    ipi_addr: in_addr(Ipv4Addr::UNSPECIFIED),
                };
                // SAFETY: the header is fresh from `header`.
                unsafe { set_control(&mut header, libc::IPPROTO_IP, libc::IP_PKTINFO, info) };
            }
            Some((IpAddr::V6(address), interface)) => {
                // Routing picks the interface, unless the address means nothing without one.
                let pinned = address.is_unicast_link_local().then_some(interface);
                let s6_addr = address.octets();
                let info = in6_pktinfo {
                    ipi6_addr: libc::in6_addr { s6_addr },
                    ipi6_ifindex: pinned.unwrap_or(0) as _,
                };
                // SAFETY: the header is fresh from `header`.
                unsafe { set_control(&mut header, libc::IPPROTO_IPV6, libc::IPV6_PKTINFO, info) };
            }
        }
        header
    }

    /// The way back for a received datagram.
    ///
    /// # Safety
    ///
    /// `header` came from [`Envelope::header`] on this envelope, and the kernel has filled it in.
    #[inline]
    pub(super) unsafe fn route(&self, header: &msghdr) -> Route {
        // SAFETY: the first control message, if any, lies in `self.control`. That is initialised,
        // and long enough for either kind of data.
        let local = unsafe {
            let control = libc::CMSG_FIRSTHDR(header);
            match control.as_ref().map(|it| (it.cmsg_level, it.cmsg_type)) {
                Some((libc::IPPROTO_IP, libc::IP_PKTINFO)) => {
                    let info = libc::CMSG_DATA(control)
                        .cast::<in_pktinfo>()
                        .read_unaligned();
                    Some((info.ipi_addr.s_addr.to_ne_bytes().into(), 0))
                }
                Some((libc::IPPROTO_IPV6, libc::IPV6_PKTINFO)) => {
                    let info = libc::CMSG_DATA(control)
                        .cast::<in6_pktinfo>()
                        .read_unaligned();
                    Some((info.ipi6_addr.s6_addr.into(), info.ipi6_ifindex as _))
                }
                _ => None,
            }
        };
        let peer = self.peer.get();
        Route { peer, local }
    }
}

impl Peer {
    #[inline]
    fn get(&self) -> SocketAddr {
        // SAFETY: both forms are plain integers, and every byte was initialised by `Envelope::new`.
        let (v4, v6) = unsafe { (&self.v4, &self.v6) };
        if c_int::from(v4.sin_family) == libc::AF_INET {
            return (v4.sin_addr.s_addr.to_ne_bytes(), u16::from_be(v4.sin_port)).into();
        }
        let (address, port) = (v6.sin6_addr.s6_addr.into(), u16::from_be(v6.sin6_port));
        SocketAddrV6::new(address, port, 0, v6.sin6_scope_id).into()
    }

    /// Returns the length of the form that was written.
    #[inline]
    fn set(&mut self, peer: SocketAddr) -> usize {
        match peer {
            SocketAddr::V4(peer) => {
                self.v4.sin_family = libc::AF_INET as _;
                self.v4.sin_port = peer.port().to_be();
                self.v4.sin_addr = in_addr(*peer.ip());
                size_of::<sockaddr_in>()
            }
            SocketAddr::V6(peer) => {
                self.v6.sin6_family = libc::AF_INET6 as _;
                self.v6.sin6_port = peer.port().to_be();
                self.v6.sin6_flowinfo = 0;
                self.v6.sin6_addr.s6_addr = peer.ip().octets();
                self.v6.sin6_scope_id = peer.scope_id();
                size_of::<sockaddr_in6>()
            }
        }
    }
}

fn in_addr(address: Ipv4Addr) -> libc::in_addr {
    libc::in_addr {
        s_addr: address.to_bits().to_be(),
    }
}

/// Makes `data` the only control message.
///
/// # Safety
///
/// `header` points to the control buffer of a live envelope, and `T` is a packet-info struct.
unsafe fn set_control<T>(header: &mut msghdr, level: c_int, kind: c_int, data: T) {
    // SAFETY: the buffer is aligned for a `cmsghdr`, and has room for one with either struct.
    unsafe {
        let control = header.msg_control.cast::<cmsghdr>();
        (*control).cmsg_level = level;
        (*control).cmsg_type = kind;
        (*control).cmsg_len = libc::CMSG_LEN(size_of::<T>() as _) as _;
        libc::CMSG_DATA(control).cast::<T>().write_unaligned(data);
        header.msg_controllen = libc::CMSG_SPACE(size_of::<T>() as _) as _;
    }
}
