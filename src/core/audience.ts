/** The audience for a URL's `hostname`: no brackets and no trailing dot. */
export const hostAudience = (hostname: string): string => hostname.toLowerCase().replace(/^\[|[\].]$/g, '')
