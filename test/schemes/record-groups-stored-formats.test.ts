process.env.TEST_SCHEME = 'group';
require('../cluster/stored-formats.test');
