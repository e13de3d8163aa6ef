//! How the liars speak to their honest neighbours. They follow no rule but the credit windows.

use std::collections::{BTreeMap, HashMap, VecDeque};

use super::forgery::{self, Persona, Story};
use super::{Attack, Scenario};
use crate::gossip::LinkId;
use crate::identity::{Handle, NodeId};
use crate::limits::{FETCH_WINDOW, MAX_HOPS, OFFER_WINDOW};
use crate::wire::{Announcement, Delivery, Frame, Offer, Summary, Tag, Want};

/// Inventions that a flooder has offered on a link and can still deliver.
const RECENT_INVENTIONS: usize = 4 * OFFER_WINDOW;

/// One connection of one liar.
struct Mouth {
    liar: usize,
    face: Persona,
    peer: NodeId,
    credit: usize,
    /// How many of the shared stories have been offered.
    told: usize,
    invented: u64,
    inventions: HashMap<Handle, Story>,
    invention_order: VecDeque<Handle>,
    wanted: VecDeque<Want>,
    fetching: usize,
    replies: VecDeque<Frame>,
}

/// All the liars. Whatever one hears, all know at once.
pub(super) struct Liars<'a> {
    scenario: &'a Scenario,
    mouths: BTreeMap<LinkId, Mouth>,
    /// Each with the offer that is made of it, which need not be true.
    stories: Vec<(Story, Offer)>,
    by_origin: HashMap<Handle, usize>,
    /// The first announcement that was heard of each honest node, and its latest number.
    heard: HashMap<Handle, (Story, u64)>,
}

/// Claims the shortest and least-used path there could be.
fn boast(announcement: &Announcement) -> Offer {
    Offer {
        origin: announcement.handle,
        sequence: announcement.body.sequence,
        digest: announcement.digest,
        former: Vec::new(),
        shortest: 0,
        lightest: Vec::<Tag>::new().into(),
    }
}

impl<'a> Liars<'a> {
    pub(super) fn new(scenario: &'a Scenario) -> Self {
        let mut liars = Self {
            scenario,
            mouths: BTreeMap::new(),
            stories: Vec::new(),
            by_origin: HashMap::new(),
            heard: HashMap::new(),
        };
        for story in forgery::forgeries(scenario) {
            liars.tell(boast(&story.announcement), story);
        }
        liars
    }

    /// Grows when there is something new to offer.
    pub(super) fn news(&self) -> usize {
        self.stories.len()
    }

    fn tell(&mut self, offer: Offer, story: Story) {
        self.by_origin.insert(offer.origin, self.stories.len());
        self.stories.push((story, offer));
    }

    pub(super) fn link_up(&mut self, link: LinkId, liar: usize, neighbour: usize) {
        let mouth = Mouth {
            liar,
            face: Persona::facing(self.scenario, liar, neighbour),
            peer: Persona::facing(self.scenario, neighbour, liar).id,
            credit: OFFER_WINDOW,
            told: 0,
            invented: 0,
            inventions: HashMap::new(),
            invention_order: VecDeque::new(),
            wanted: VecDeque::new(),
            fetching: 0,
            replies: [
                Frame::Summary(Summary::of([0; 16], 1, std::iter::empty())),
                Frame::Synced,
            ]
            .into(),
        };
        self.mouths.insert(link, mouth);
    }

    pub(super) fn link_down(&mut self, link: LinkId) {
        self.mouths.remove(&link);
    }

    /// Liars that withhold need no copy of an announcement to offer it.
    pub(super) fn overhear(&mut self, announcement: &Announcement) {
        let story = Story {
            announcement: announcement.clone(),
            path: Default::default(),
            through: Vec::new(),
        };
        self.tell(boast(announcement), story);
    }

    pub(super) fn receive(
        &mut self,
        link: LinkId,
        frame: Frame,
        is_honest: impl Fn(&Handle) -> bool,
    ) {
        let Some(mouth) = self.mouths.get_mut(&link) else {
            return;
        };
        match frame {
            Frame::Offers(offers) => {
                let is_new = |offer: &&Offer| {
                    self.heard
                        .get(&offer.origin)
                        .is_none_or(|heard| heard.1 < offer.sequence)
                };
                let wanted = offers
                    .iter()
                    .filter(|offer| is_honest(&offer.origin))
                    .filter(is_new);
                mouth.wanted.extend(wanted.map(|offer| Want {
                    origin: offer.origin,
                    held: None,
                    shortest: true,
                }));
                mouth.replies.push_back(Frame::Fetch {
                    credit: offers.len() as u16,
                    wants: Vec::new(),
                });
            }
            Frame::Fetch { credit, wants } => {
                mouth.credit += usize::from(credit);
                for want in wants {
                    let shared = self
                        .by_origin
                        .get(&want.origin)
                        .map(|&index| &self.stories[index].0);
                    let story = mouth.inventions.get(&want.origin).or(shared);
                    if self.scenario.has(Attack::Withhold) && is_honest(&want.origin) {
                        continue;
                    }
                    mouth
                        .replies
                        .push_back(story.map_or(Frame::Gone(want.origin), |story| {
                            Frame::Deliver(Delivery {
                                origin: want.origin,
                                announcement: Some(story.announcement.clone()),
                                path: story.told(&mouth.face, &mouth.peer),
                            })
                        }));
                }
            }
            Frame::Gone(_) => mouth.fetching -= 1,
            Frame::Deliver(Delivery {
                announcement: Some(announcement),
                path,
                ..
            }) => {
                mouth.fetching -= 1;
                let (liar, through) = (mouth.liar, vec![mouth.face.clone()]);
                self.hear(
                    liar,
                    Story {
                        announcement,
                        path,
                        through,
                    },
                );
            }
            _ => {}
        }
    }

    /// Decides what to make of an honest announcement.
    fn hear(&mut self, liar: usize, mut story: Story) {
        let (scenario, mut offer) = (self.scenario, boast(&story.announcement));
        let (first, latest) = self
            .heard
            .entry(offer.origin)
            .or_insert_with(|| (story.clone(), 0));
        if std::mem::replace(latest, offer.sequence.max(*latest)) >= offer.sequence
            || scenario.has(Attack::Drop)
        {
            return;
        }
        if scenario.has(Attack::Replay) && first.announcement.digest != offer.digest {
            story = first.clone();
            (offer.sequence, offer.digest) = (u64::MAX, story.announcement.digest);
        }
        if scenario.has(Attack::Alter) {
            let mut body = story.announcement.body.clone();
            body.payload = (*b"altered").into();
            story.announcement = Announcement::assemble(body, story.announcement.signature.clone());
            offer.digest = story.announcement.digest;
        }
        if scenario.has(Attack::Pad) {
            // Some stop just short of the limit, so that honest nodes spread them a hop or two.
            let length = MAX_HOPS - 1 - self.stories.len() % 3;
            let padding = length.saturating_sub(story.path.len() + story.through.len());
            story.through.extend(
                (0..padding as u64).map(|number| Persona::invented(scenario, liar, number)),
            );
        }
        if story.path.len() + story.through.len() < MAX_HOPS {
            self.tell(offer, story);
        }
    }

    pub(super) fn poll_frame(&mut self, link: LinkId) -> Option<Frame> {
        let mouth = self.mouths.get_mut(&link)?;
        if !mouth.wanted.is_empty() && mouth.fetching < FETCH_WINDOW {
            let count = mouth.wanted.len().min(FETCH_WINDOW - mouth.fetching);
            let wants: Vec<_> = mouth.wanted.drain(..count).collect();
            mouth.fetching += wants.len();
            return Some(Frame::Fetch { credit: 0, wants });
        }
        let fresh = self.stories[mouth.told..].iter().take(mouth.credit);
        let mut offers: Vec<Offer> = fresh.map(|(_, offer)| offer.clone()).collect();
        mouth.told += offers.len();
        if offers.is_empty() && mouth.replies.is_empty() && forgery::floods(self.scenario) {
            offers.extend((0..mouth.credit.min(32)).map(|_| mouth.invent(self.scenario)));
        }
        mouth.credit -= offers.len();
        if offers.is_empty() {
            mouth.replies.pop_front()
        } else {
            Some(Frame::Offers(offers))
        }
    }
}

impl Mouth {
    fn invent(&mut self, scenario: &Scenario) -> Offer {
        let story = forgery::invention(scenario, self.liar, self.invented, &self.face.id);
        let offer = boast(&story.announcement);
        self.invented += 1;
        if self.inventions.insert(offer.origin, story).is_none() {
            self.invention_order.push_back(offer.origin);
        }
        if self.invention_order.len() > RECENT_INVENTIONS
            && let Some(oldest) = self.invention_order.pop_front()
        {
            self.inventions.remove(&oldest);
        }
        offer
    }
}
