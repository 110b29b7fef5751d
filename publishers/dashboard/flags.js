// What a number's flags mean, and how its doubts are shown. The flags themselves come from the calculator.

import { h } from "./dom.js";
import { count, withMoments } from "./format.js";
import { badge, corrected, explanationLink } from "./widgets.js";

const LISTED = 8;
const FLAGS = {
  stale: ["Stale", "A price in this number is out of date."],
  disputed: ["Disputed", "The venues disagree about a price in this number."],
  jump: ["Jump", "A price in this number has jumped on its only market, and is not confirmed yet."],
  partial: ["Partial", "Some of the trades that this number should include are missing."],
  suspect: ["Suspect", "This number rests on daily data or an event that looks wrong."],
  override: ["Override", "An operator has set a price in this number."],
};

function described(flag) {
  const [label, meaning] = Object.hasOwn(FLAGS, flag) ? FLAGS[flag] : [flag, "This number is in doubt."];
  return { label, meaning };
}

export const flagLabel = (flag) => described(flag).label;

/** A minor doubt or an override is shown, but leaves a number's status ok. */
const isSerious = ({ minor, flag }) => !minor && flag !== "override";
const seriousFirst = (doubts) => doubts.toSorted((a, b) => isSerious(b) - isSerious(a));
const toneOf = (doubts) => (doubts.some(isSerious) ? "warn" : "muted");

/** Returns {label, meaning} of the first flag that makes a number stale. Calculation 1 gives no flags, only a status. */
export const mainFlag = ({ doubts = [] }) => described(doubts.find(isSerious)?.flag ?? "stale");

/** A doubt's reason, after the name of its asset unless the reason has that name already. */
const reasonOf = ({ asset, reason }) =>
  `${asset && !reason.split(/[\s,.:]/).includes(asset) ? `${asset}: ` : ""}${withMoments(reason)}`;

/** Says in a sentence or two why a value or a close is flagged. Returns null if it is not. */
export function mainReason(message) {
  const [first, ...others] = seriousFirst(message?.doubts ?? []);
  if (!first) return message?.status === "stale" ? FLAGS.stale[1] : null;
  if (!others.length) return reasonOf(first);
  return `${reasonOf(first)} There ${others.length > 1 ? `are ${others.length} more doubts` : "is one more doubt"}.`;
}

/** For a row of a table: why a value or a close is flagged, with a link to its explanation. */
export const reasonLine = (message) =>
  mainReason(message) &&
  h("small.reason", null, `${mainReason(message)} `, h("a", { href: explanationLink(message) }, "Explain"));

/** Returns one badge for each flag among these doubts, leaving out the one whose label is `except`. */
export const flagBadges = (doubts = [], except) =>
  [...Map.groupBy(seriousFirst(doubts), ({ flag }) => flagLabel(flag))]
    .filter(([label]) => label !== except)
    .map(([label, own]) => badge(label, toneOf(own), own.slice(0, LISTED).map(reasonOf).join("\n")));

/** Returns the badges for whatever is unusual about a value or a close. */
export const marks = (message) => [
  message.status === "stale" && !message.doubts?.length && badge("Stale", "warn", FLAGS.stale[1]),
  flagBadges(message.doubts),
  message.delayed && badge("Delayed", "muted", "This number was published late."),
  corrected(message),
];

/**
 * Returns a box that lists the reason for each doubt under a heading, or null if there are no doubts.
 * Given the value or close that the doubts are `of`, the box links to its explanation.
 */
export function doubtList(heading, doubts = [], { of, most = LISTED } = {}) {
  if (!doubts.length) return null;
  const sorted = seriousFirst(doubts);
  const item = (doubt) =>
    h(
      "li",
      null,
      badge(flagLabel(doubt.flag), toneOf([doubt])),
      h(
        "span",
        null,
        reasonOf(doubt),
        doubt.minor && h("span.muted", null, " It weighs too little to change the status."),
      ),
    );
  return h(
    `div.callout.doubts.${toneOf(doubts)}`,
    null,
    h("p", null, heading),
    h("ul", null, sorted.slice(0, most).map(item)),
    doubts.length > most && h("p.muted", null, `${count(doubts.length - most)} more are not listed here.`),
    of && h("p", null, h("a", { href: explanationLink(of) }, "See how this number was calculated")),
  );
}

/** Lists the doubts of a value or a close, under a sentence that says what they mean for it. */
export const doubtsOf = (message, options) =>
  doubtList(
    message?.status === "stale"
      ? `${mainFlag(message).meaning} Do not price a fund on it.`
      : "This number is flagged, but its status is ok.",
    message?.doubts,
    options,
  );
