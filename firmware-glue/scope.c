/*
 * Whether a path is within the intent, by the rules of "Matching a path" in docs/protocol.md. There is no room for a
 * normalised copy of a path or a pattern, so a cursor gives their bytes one at a time, and going back is copying it.
 */
#include "saip_agent_internal.h"

enum { END = -1, STAR = 256 };

enum {
    IS_PATTERN = 1,
    IS_TOPIC = 2,    /* its bytes are already what its path decodes to */
    IS_EXCLUDING = 4 /* case is folded, a path loses each ";…", and both end in a "/" */
};

typedef struct {
    const char *at, *end;
    int last;       /* the byte that it last gave */
    uint8_t kind;
    uint8_t ending; /* how many it has given of those that an exclusion adds */
} cursor;

static int next_decoded(cursor *c)
{
    if (c->at == c->end) return END;
    int byte = (uint8_t)*c->at++;
    if (c->kind & IS_TOPIC) return byte;
    if (byte == '*' && (c->kind & IS_PATTERN)) return STAR;
    if (byte != '%' || c->end - c->at < 2) return byte;
    int high = saip_hex_value(c->at[0]), low = saip_hex_value(c->at[1]);
    if (high < 0 || low < 0) return byte;
    c->at += 2;
    return high << 4 | low;
}

/* An exclusion of "/a" is read as "/a/" and a star, and the path gets a "/" to meet it. */
static int next_added(cursor *c)
{
    if (!c->ending && (c->kind & IS_PATTERN) && c->last == '/') c->ending = 1;
    if (c->ending == 2) return END;
    if (!c->ending++) return '/';
    return c->kind & IS_PATTERN ? STAR : END;
}

static int next(cursor *c)
{
    int byte;
    if (c->last == END && !(c->kind & IS_PATTERN)) return c->last = '/'; /* a topic lacks it, and a path's own is then a repeat */
    do {
        byte = next_decoded(c);
        if (byte == ';' && (c->kind & (IS_EXCLUDING | IS_PATTERN)) == IS_EXCLUDING) {
            while (byte != '/' && byte != END) byte = next_decoded(c);
        }
    } while (byte == '/' && c->last == '/');
    if (byte == END) return c->kind & IS_EXCLUDING ? next_added(c) : END;
    if ((c->kind & IS_EXCLUDING) && byte >= 'A' && byte <= 'Z') byte += 32;
    return c->last = byte;
}

static void start(cursor *c, saip_span text, unsigned kind)
{
    c->at = text.at;
    c->end = text.end;
    c->last = END;
    c->kind = (uint8_t)kind;
    c->ending = 0;
}

static void copy(cursor *to, const cursor *from) { saip_copy((uint8_t *)to, (const uint8_t *)from, sizeof *to); }

/* On a mismatch it goes back only to the last star, which then takes one more byte. */
static int fits(saip_span pattern_text, saip_span path_text, unsigned kind)
{
    cursor pattern, path, after_star, under_star;
    int has_star = 0;
    start(&pattern, pattern_text, (kind & IS_EXCLUDING) | IS_PATTERN);
    start(&path, path_text, kind);
    for (;;) {
        int wanted = next(&pattern);
        if (wanted == STAR) {
            has_star = 1;
            copy(&after_star, &pattern);
            copy(&under_star, &path);
        } else if (wanted == next(&path)) {
            if (wanted == END) return 1;
        } else {
            if (!has_star || next(&under_star) == END) return 0;
            copy(&pattern, &after_star);
            copy(&path, &under_star);
        }
    }
}

/* Servers disagree on where a "\" or a segment of one or two dots leads, so such a path counts as leading anywhere. */
static int is_unsafe(saip_span text, unsigned kind)
{
    cursor path;
    int byte, dots = 0; /* in this segment, or 3 once it has anything else */
    start(&path, text, kind);
    while ((byte = next(&path)) != END) {
        if (byte == '\\') return 1;
    }
    start(&path, text, kind | IS_EXCLUDING);
    while ((byte = next(&path)) != END) {
        if (byte == '/' && (dots == 1 || dots == 2)) return 1;
        dots = byte == '/' ? 0 : byte == '.' && dots < 3 ? dots + 1 : 3;
    }
    return 0;
}

/* With `always`, any pattern at all will do. */
static int any_fits(saip_span list, saip_span path, unsigned kind, int always)
{
    while (list.at != list.end) {
        const char *comma = list.at;
        while (comma < list.end && *comma != ',') comma++;
        saip_span pattern = saip_trimmed(list.at, comma);
        if (pattern.at < pattern.end && (always || fits(pattern, path, kind))) return 1;
        list.at = comma + (comma < list.end);
    }
    return 0;
}

int saip_is_in_scope(const saip_agent *agent, const saip_route *route)
{
    unsigned kind = route->topic ? IS_TOPIC : 0;
    saip_span path;
    path.at = path.end = route->topic ? route->topic : route->path;
    while (*path.end && (route->topic || *path.end != '?')) path.end++;
    int unsafe = is_unsafe(path, kind);
    if (agent->scope.at && (unsafe || !any_fits(agent->scope, path, kind, 0))) return 0;
    return !any_fits(agent->exclude, path, kind | IS_EXCLUDING, unsafe);
}
